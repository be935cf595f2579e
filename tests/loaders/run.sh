#!/bin/bash
# Runs the tests here with the Python in $PHFS_LOADERS, which "contrib/test --loaders" installs.
set -euo pipefail
here=$(realpath "$(dirname "${BASH_SOURCE[0]}")")

if [[ ! -v PHFS_LOADERS ]]; then
    printf '1..1\nok 1 - PyTorch, Dask, pandas and the suite of fsspec # SKIP use contrib/test --loaders\n'
    exit
fi
export PYTHONPATH=$PYTHONPATH:$here/.. PYTHONDONTWRITEBYTECODE=1 PYTEST_DISABLE_PLUGIN_AUTOLOAD=1
exec "$PHFS_LOADERS" -m pytest -p python.conftest -p no:terminal -p no:cacheprovider --tap "$here" "$@"
