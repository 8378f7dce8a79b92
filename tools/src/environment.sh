# Sourced by the commands: go to the checkout, and install it into a virtual environment on PATH.
# PARLQCD_VENV names the environment (default .venv), PYTHON the interpreter, and `extras` what to add.
set -euo pipefail
. "$(dirname "${BASH_SOURCE[0]}")/help.sh"
cd "$(dirname "${BASH_SOURCE[0]}")/../.."
venv=${PARLQCD_VENV:-$PWD/.venv}
extras=${extras:-mpich}
stamp="$venv/parlqcd-installed-$extras"
wanted="$PWD $(cksum <setup.cfg)"

# An installation with further extras will do.
is_installed() { grep -qsxF "$wanted" "$stamp"*; }

if [ -n "$wants_help" ] && ! is_installed; then
    echo "$description"
    echo
    echo "It installs parlqcd when it first runs, as does tools/test. From then on --help lists its options."
    exit 0
fi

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

if ! is_installed; then
    echo "installing parlqcd[$extras]" >&2
    python -m pip install --quiet --editable ".[$extras]" >&2
    echo "$wanted" >"$stamp"
fi
