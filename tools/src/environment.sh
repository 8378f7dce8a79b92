# Sourced by the other tools: go to the checkout, and install it into a virtual environment on PATH.
# PARLQCD_VENV names the environment (default .venv), PYTHON the interpreter, and `extras` what to add.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
venv=${PARLQCD_VENV:-$PWD/.venv}
extras=${extras:-mpich}

if [ ! -x "$venv/bin/pip" ]; then
    python=${PYTHON:-python3}
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
        echo "parlqcd needs Python 3.11 or later: name one with PYTHON=..." >&2
        exit 2
    fi
    echo "making a virtual environment in $venv" >&2
    "$python" -m venv "$venv"
fi
export PATH="$venv/bin:$PATH"

stamp="$venv/parlqcd-installed-$extras"
wanted="$PWD $(cksum <setup.cfg)"
if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    echo "installing parlqcd[$extras]" >&2
    python -m pip install --quiet --editable ".[$extras]" >&2
    echo "$wanted" >"$stamp"
fi
