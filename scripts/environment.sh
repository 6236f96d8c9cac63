# Sourced by run and test. Keeps the virtual environment in .venv up to date with pyproject.toml.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=$root/.venv

make_venv() {
  [ -x "$venv/bin/pip" ] && return
  local python
  for python in ${PYTHON:-python3 python3.13 python3.12 python3.11}; do
    if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      "$python" -m venv "$venv"
      return
    fi
  done
  echo "csmc-gym needs Python 3.11 or later; set PYTHON to one." >&2
  exit 2
}

# install NAME EXTRAS [PACKAGE...]: installs the preferred packages and then the project, unless that is done already.
install() {
  local stamp=$venv/installed-$1 extras=$2 log=$venv/install.log
  shift 2
  cmp -s "$root/pyproject.toml" "$stamp" && return
  make_venv
  echo "Installing csmc-gym$extras into .venv, once." >&2
  {
    # Where a preferred release has no build, the project's own requirements choose another.
    [ $# -eq 0 ] || "$venv/bin/pip" install "$@" || true
    "$venv/bin/pip" install -e "$root$extras"
  } >"$log" 2>&1 || { tail -n 20 "$log" >&2; exit 1; }
  cp "$root/pyproject.toml" "$stamp"
}

# The release that the checkout's scripts develop against. The package itself does not pin torch.
torch=torch==2.13.0
