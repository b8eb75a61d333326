# Sourced with $root set. `prepare EXTRAS` makes .venv, and installs again only after a change.
venv=${RETINEX_VENV:-$root/.venv}

find_python() {
    for python in ${PYTHON:-} python3 python python3.14 python3.13 python3.12 python3.11; do
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && return
    done
    echo "error: no Python 3.11 or later was found; install one, or name it in PYTHON" >&2
    exit 1
}

prepare() {
    stamp=$venv/installed$1
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        echo "setting up $venv; this happens once and takes a minute or two" >&2
        find_python
        if ! "$python" -m venv "$venv" >&2; then
            echo "error: Python cannot make a virtual environment; on Debian, install python3-venv" >&2
            exit 1
        fi
    fi
    bin=$venv/bin
    [ -d "$bin" ] || bin=$venv/Scripts
    if ! cmp -s "$root/pyproject.toml" "$stamp"; then
        (cd "$root" && "$bin/python" -m pip install -q --disable-pip-version-check -e ".$1") >&2
        cp "$root/pyproject.toml" "$stamp"
    fi
}
