#!/bin/sh
# Creates the virtual environment $1 with Python 3.12 or later, from PYTHON, PATH, pyenv or uv.
set -eu
venv=$1

suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

candidates() {
    printf '%s\n' "${PYTHON:-python3}" python3.12 python3.13 python3.14 python3 python
    for found in "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python; do
        printf '%s\n' "$found"
    done
    if command -v uv >/dev/null 2>&1; then
        uv python find '>=3.12' 2>/dev/null || true
    fi
}

if suitable "$venv/bin/python" && "$venv/bin/python" -m pip --version >/dev/null 2>&1; then
    exit 0
fi
while IFS= read -r python; do
    if suitable "$python" && "$python" -m venv --clear "$venv"; then
        exit 0
    fi
done <<LIST
$(candidates)
LIST
if command -v uv >/dev/null 2>&1; then
    exec uv venv --seed --python 3.12 "$venv"
fi
cat >&2 <<'TEXT'
bayesmort needs Python 3.12 or later with its venv module, and none was found.
Install one (from python.org, with 'pyenv install 3.12', or by installing uv) and run make again,
or name it: make demo PYTHON=/path/to/python3.12
TEXT
exit 1
