#!/bin/bash
# Keeps the benchmark working: a tiny run must produce every figure. No time is judged.
set -euo pipefail
here=$(dirname "${BASH_SOURCE[0]}")
export PHFS_BUILD=${1:?give the build directory}
unavailable=77 # see driver/main.py

scratch=$(mktemp -d)
trap 'rm -rf --one-file-system "$scratch"' EXIT

tiny() {
    timeout 600 "$here/run" --tiny --no-build --check --dir "$scratch/$1" --results "$scratch/$1.jsonl" "$@" \
        >"$scratch/$1.log" 2>&1
}

echo 1..1
status=0
# Side by side, since much of each one's time goes in waiting for mounts.
tiny quick matrix million outgrown &
tiny load cold scale change data engine python size growth upkeep huge || status=$?
wait $! || status=$?
cat "$scratch"/{quick,load}.log >"$scratch/log"
if ((status == 0)); then
    cat "$scratch"/{quick,load}.jsonl >"$scratch/results"
    "$here/run" --results "$scratch/results" report >>"$scratch/log" 2>&1 || status=$?
fi
if ((status == 0)) && grep -q '>phfs<' "$scratch/results.svg"; then
    echo "ok 1 - the benchmark produces every figure"
elif ((status == unavailable)) && [[ ! -v CI ]]; then
    echo "ok 1 - the benchmark produces every figure # SKIP $(tail -n 1 "$scratch/log")"
else
    cat "$scratch/log" >&2
    echo "not ok 1 - the benchmark produces every figure"
    exit 1
fi
