# Sourced by run and test. `set_up EXTRAS` makes .venv match setup.cfg and sets $root and $bin.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin

find_python() {
  local name
  for name in ${PYTHON:+"$PYTHON"} python3 python3.13 python3.12 python3.11 python; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  echo "meshplan needs Python 3.11 or newer. Install it, or name it in PYTHON." >&2
  return 1
}

# numba does not notice a change in a kernel that a kernel in another file calls.
drop_stale_kernels() {
  local stamp=$root/.venv/kernels wanted
  wanted=$(cd "$root" && grep -rlE --include='*.py' '^@(kernel|inlined|in_place|internal|intrinsic)' meshplan | sort | xargs cat | cksum)
  if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
    find "$root/meshplan" -name '*.nb[ci]' -delete
    echo "$wanted" >"$stamp"
  fi
}

set_up() {
  install_package "$1"
  drop_stale_kernels
}

pip_install() {
  "$bin/python" -m pip install --quiet --disable-pip-version-check "$@" >&2
}

# Several times faster, but only on request: uv does not heed pip's settings, such as its index.
install_with_uv() {
  [ -n "${MESHPLAN_INSTALL_WITH_UV:-}" ] && pip_install uv &&
    "$bin/uv" pip install --quiet --python "$bin/python" --editable "$1" >&2
}

install_package() {
  local stamp=$root/.venv/installed$1 wanted python
  # The path is part of the stamp because a virtual environment does not survive a move.
  wanted="$root $(cat "$root/setup.cfg" "$root/pyproject.toml" | cksum)"
  if [ -x "$bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then
    return
  fi
  echo "Installing meshplan into $root/.venv ..." >&2
  if ! "$bin/python" -m pip --version >/dev/null 2>&1; then
    python=$(find_python)
    "$python" -m venv --clear "$root/.venv" >&2
  fi
  install_with_uv "$root$1" || pip_install --editable "$root$1"
  echo "$wanted" | tee "$root/.venv/installed" >"$stamp"
}
