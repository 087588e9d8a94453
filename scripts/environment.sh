# Sourced by the other scripts. Sets ROOT and VENV, and installs what is missing.
ROOT=$(dirname "$(dirname "$(realpath "${BASH_SOURCE[0]}")")")
VENV=${FRW_VENV:-$ROOT/.venv}
# The newest Spark that both Delta and Iceberg have builds for. FRW_SPARK chooses another.
SPARK=${FRW_SPARK:-4.1.*}
# Tests run scripts/frw, which must not install the package again under the other tests.
FOR_TESTS=dev,compare,connect,embed,excel,learn-cpu,report

find_python() {
    local candidate
    for candidate in ${PYTHON:-} python3 python3.13 python3.12 python3.11 python3.10; do
        if "$candidate" -c 'import sys; sys.exit(sys.version_info < (3, 10))' 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    echo "error: frw-spark needs Python 3.10 or later. Install it, or set PYTHON to it." >&2
    return 1
}

# install [EXTRA[,EXTRA...] [REQUIREMENT...]]: once, and again after pyproject.toml or SPARK has changed.
install() {
    local extra=${1:-} names name wanted python missing=
    IFS=, read -ra names <<<"${extra:-base}"
    wanted="$(cksum <"$ROOT/pyproject.toml") $ROOT $SPARK ${*:2}"
    for name in "${names[@]}"; do
        [ "$(cat "$VENV/.installed-$name" 2>/dev/null)" = "$wanted" ] || missing=1
    done
    [ -n "$missing" ] || return 0
    echo "Installing frw-spark${extra:+[$extra]} into $VENV. This takes a few minutes, once." >&2
    if [ ! -x "$VENV/bin/pip" ]; then
        python=$(find_python) || exit 1
        "$python" -m venv "$VENV" >&2 || {
            echo "error: could not create $VENV. On Debian or Ubuntu, install python3-venv." >&2
            exit 1
        }
    fi
    # Spark's extra names the versions of pandas and Arrow that it needs, which are above our floors.
    (cd "$ROOT" && "$VENV/bin/python" -m pip install --quiet --disable-pip-version-check \
        --editable ".${extra:+[$extra]}" "pyspark[sql]==$SPARK" "${@:2}" >&2) || exit 1
    for name in "${names[@]}"; do
        echo "$wanted" >"$VENV/.installed-$name"
    done
    [ $# -gt 1 ] || echo "$wanted" >"$VENV/.installed-base"
}
