# Sourced by the other scripts: enter_environment [EXTRA [FOLDER [lowest]]] goes to the checkout,
# installs the project with that extra in FOLDER (.venv) unless it is there already, and puts that
# environment first on the PATH. With "lowest", each dependency is held to its lower bound.
# PYTHON names the interpreter to make the environment with.

enter_environment() {
  cd "$(dirname "$0")/.." || exit 1
  home="${2:-.venv}"
  if [ ! -x "$home/bin/pip" ]; then
    for python in "${PYTHON:-python3}" python python3.14 python3.13 python3.12 python3.11 ""; do
      if [ -z "$python" ]; then
        echo "tvar_jax needs Python 3.11 or later. Install it, or set PYTHON to its path." >&2
        exit 2
      fi
      "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -m venv "$home"
  fi
  PATH="$PWD/$home/bin:$PATH"
  export PATH
  unset PYTHONDONTWRITEBYTECODE
  stamp="$home/installed-${1:-plain}.toml"
  if ! cmp -s pyproject.toml "$stamp" && ! cmp -s pyproject.toml "$home/installed-dev.toml"; then
    echo "Installing tvar_jax into $home" >&2
    : >"$home/bounds.txt"
    if [ "${3:-}" = lowest ]; then
      grep -oE '"[A-Za-z][][A-Za-z0-9_,-]*>=[0-9.]+"' pyproject.toml |
        sed -E 's/"//g; s/\[.*\]//; s/>=/==/' >"$home/bounds.txt"
    fi
    python -m pip install --quiet --no-compile --constraint "$home/bounds.txt" \
      --editable ".${1:+[$1]}"
    # pip would compile on one core, and each library's own tests too. Not every file is valid.
    # The short run on the lowest versions imports little, and compiles that as it goes.
    [ "${3:-}" = lowest ] ||
      python -m compileall -qq -j 0 -x 'site-packages/.*/tests/' "$home/lib" tvar_jax || true
    cp pyproject.toml "$stamp"
  fi
}
