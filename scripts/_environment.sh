# Sourced by scripts/demo, scripts/test and .ci/run: enter_environment [EXTRA] goes to the
# checkout, installs the project with that extra in .venv unless it is there already, and puts
# that environment first on the PATH. PYTHON names the interpreter to make it with.

enter_environment() {
  cd "$(dirname "$0")/.." || exit 1
  if [ ! -x .venv/bin/pip ]; then
    for python in "${PYTHON:-python3}" python python3.14 python3.13 python3.12 python3.11 ""; do
      if [ -z "$python" ]; then
        echo "tvar_jax needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
        exit 2
      fi
      "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -m venv .venv
  fi
  PATH="$PWD/.venv/bin:$PATH"
  export PATH
  stamp=".venv/installed-${1:-plain}.toml"
  if ! cmp -s pyproject.toml "$stamp"; then
    echo "Installing tvar_jax into .venv" >&2
    python -m pip install --quiet --editable ".${1:+[$1]}"
    cp pyproject.toml "$stamp"
  fi
}
