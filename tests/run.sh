#!/usr/bin/env bash
# Install lensframe and the example plugin into a virtual environment, and run the tests.
# PYTHON chooses the interpreter and VENV the environment. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
"${PYTHON:-python3}" -m venv "$venv"
# Compile only the modules that are imported, and each only once, though the tests start many
# interpreters. The bytecode stays in the environment.
unset PYTHONDONTWRITEBYTECODE
PYTHONPYCACHEPREFIX=$(cd "$venv" && pwd)/bytecode
export PYTHONPYCACHEPREFIX
"$venv/bin/python" -m pip install --quiet --no-compile -e ".[test]" -e plugins/example
# Otherwise glibc hands each large temporary array back to the system, at a tenth of the time.
export MALLOC_TRIM_THRESHOLD_=500000000 MALLOC_MMAP_THRESHOLD_=33554432
# The manual's examples are slow and adjacent, so an idle worker must be able to take some over.
"$venv/bin/python" -m pytest -q -n auto --dist worksteal "$@"
