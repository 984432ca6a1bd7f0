# Sourced by the scripts beside it. Installs Peerwatt into .venv, with the extras in $extras, and puts it on PATH.
root=$(cd "$(dirname "$0")/.." && pwd)
venv="$root/.venv"

if [ ! -x "$venv/bin/pip" ]; then
    found=
    for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            found=$python
            break
        fi
    done
    if [ -z "$found" ]; then
        echo "Peerwatt needs Python 3.11 or newer. Install it, or name it in the variable PYTHON." >&2
        exit 1
    fi
    "$found" -m venv "$venv"
fi

# The stamp is a copy of what was installed, so a changed dependency installs again.
stamp="$venv/installed$extras.toml"
if ! cmp -s "$root/pyproject.toml" "$stamp"; then
    echo "Installing Peerwatt into .venv, once. This takes a minute or two." >&2
    "$venv/bin/python" -m pip install --quiet --disable-pip-version-check --editable "$root$extras"
    cp "$root/pyproject.toml" "$stamp"
fi
PATH="$venv/bin:$PATH"
export PATH
