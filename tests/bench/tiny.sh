#!/bin/bash
# Keeps the benchmark working: a tiny run must produce every figure. No time is judged.
set -euo pipefail
here=$(dirname "${BASH_SOURCE[0]}")
export PHFS_BUILD=${1:?give the build directory}
unavailable=77 # see driver/main.py

scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT

echo 1..1
status=0
timeout 600 "$here/run" --tiny --no-build --check --dir "$scratch" --results "$scratch/results" \
    load cold scale tree change data engine python size growth upkeep huge report \
    >"$scratch/log" 2>&1 || status=$?
if ((status == 0)) && grep -q '>phfs<' "$scratch/results.svg"; then
    echo "ok 1 - the benchmark produces every figure"
elif ((status == unavailable)) && [[ ! -v CI ]]; then
    echo "ok 1 - the benchmark produces every figure # SKIP $(tail -n 1 "$scratch/log")"
else
    cat "$scratch/log" >&2
    echo "not ok 1 - the benchmark produces every figure"
    exit 1
fi
