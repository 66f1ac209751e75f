#!/usr/bin/env bash
# Install lensframe and the example plugin into a virtual environment, and run the tests.
# PYTHON chooses the interpreter and VENV the environment. Arguments go to pytest.
set -euo pipefail
cd "$(dirname "$0")/.."
venv=${VENV:-.venv}
"${PYTHON:-python3}" -m venv "$venv"
"$venv/bin/python" -m pip install --quiet -e ".[test]" -e plugins/example
"$venv/bin/python" -m pytest -q -n auto "$@"
