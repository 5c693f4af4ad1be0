#!/usr/bin/env bash
# Installs the committed tree in every way that a user might, outside the checkout, and runs it.
#
#   scripts/check_release.sh PYTHON_3_10 PYTHON_3_12 PYTHON_3_13 [CHECK...]
#
# The checks are listed on the last lines. They need Debian, the package index, and from apt: git,
# g++-aarch64-linux-gnu, qemu-user, python3-venv, python3-dev, python3-numpy and python3-scipy.
set -euo pipefail
trap 'echo "FAILED: $BASH_COMMAND" >&2' ERR

if [ $# -lt 3 ]; then
  echo "usage: $0 PYTHON_3_10 PYTHON_3_12 PYTHON_3_13 [CHECK...]" >&2
  exit 2
fi
python_3_10=$(command -v "$1")
python_3_12=$(command -v "$2")
python_3_13=$(command -v "$3")
shift 3
checkout=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH AMENT_PREFIX_PATH PYTEST_DISABLE_PLUGIN_AUTOLOAD
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
git clone --quiet "$checkout" "$work/source"
cd "$work"
echo "Commit $(git -C source rev-parse --short HEAD)"

COLCON=(colcon-core colcon-ros colcon-bash colcon-python-setup-py colcon-recursive-crawl
  colcon-test-result)
# Registers a simulated drive on two threads, and prints each pose.
DRIVE='
import platform
from adaptive_odom import Config, Odometry
from adaptive_odom.simulation import simulate
print("#", platform.machine())
odometry = Odometry(Config(threads=2))
for scan, _ in simulate("traffic", scans=10):
    estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
    print(*estimate.pose.ravel())
assert estimate.status == "ok", estimate'

# A copy of the tree with nothing built in it.
fresh_tree() {
  git clone --quiet "$work/source" "$1"
}

demo_and_run() {
  local bin=$1
  (
    cd "$(mktemp -d -p "$work")"
    "$bin/adaptive-odom" demo --scans 40 | grep Drift
    test -s results/demo.png
    "$bin/adaptive-odom" simulate traffic --scans 20 --out drive >/dev/null
    "$bin/adaptive-odom" run drive --out result --save-map | grep ATE
    "$bin/adaptive-odom" run result/map.pcd --out from_pcd >/dev/null 2>&1
    test -s result/report.html
    "$bin/python" -c '
import json
metrics = json.load(open("result/metrics.json"))
assert metrics["scans"] == 20 and metrics["errors"]["ate_m"] < 0.1, metrics'
    # What each earlier release stored opens with no more than a user's installation.
    for release in "$work"/source/test/release/[0-9]*; do
      find "$release" -name 'map.*' | while read -r map; do
        "$bin/adaptive-odom" run "$release/drive" --config "$release/odom.yaml" \
          --prior-map "$map" --out earlier --overwrite >earlier.txt 2>&1 || { cat earlier.txt; false; }
      done
    done
  )
}

with_pip() {
  local python=$1 numpy=$2 home
  home=$(mktemp -d -p "$work")
  "$python" -m venv "$home/builder"
  "$home/builder/bin/pip" install build
  fresh_tree "$home/tree"
  # The wheel is built from the sdist, so a file that the sdist lacks shows here.
  "$home/builder/bin/python" -m build --outdir "$home/dist" "$home/tree" >"$home/log" 2>&1 ||
    { cat "$home/log"; false; }
  "$python" -m venv "$home/user"
  for package in "$home"/dist/*.whl "$home"/dist/*.tar.gz "git+file://$work/source"; do
    "$home/user/bin/pip" install "$package" "$numpy"
    echo "== ${package#"$home"/dist/}: $("$home/user/bin/python" -c '
import numpy, platform
print("Python", platform.python_version(), "with NumPy", numpy.__version__)')"
    demo_and_run "$home/user/bin"
    "$home/user/bin/pip" uninstall --yes adaptive_odom
  done
}

# An Ubuntu's versions, and none of the libraries that rosdep does not install.
with_colcon() {
  local python=$1 home option
  shift
  home=$(mktemp -d -p "$work")
  "$python" -m venv "$home/ubuntu"
  "$home/ubuntu/bin/pip" install "$@" PyYAML "${COLCON[@]}"
  for option in "" --symlink-install; do
    echo "== colcon build $option: $*"
    fresh_tree "$home/workspace$option/src/adaptive_odom"
    (
      cd "$home/workspace$option"
      "$home/ubuntu/bin/colcon" build $option >log.txt 2>&1 || { cat log.txt; false; }
      if [ -z "$option" ]; then
        "$home/ubuntu/bin/colcon" test --event-handlers console_direct+ >log.txt 2>&1
        "$home/ubuntu/bin/colcon" test-result || { cat log.txt; false; }
        grep -E '[0-9]+ passed' log.txt
      fi
      set +u
      source install/setup.bash
      cd install/adaptive_odom
      test -x lib/adaptive_odom/odom_node
      test -f share/adaptive_odom/launch/odom.launch.py
      lib/adaptive_odom/adaptive-odom run --help >/dev/null
      "$home/ubuntu/bin/python" -c 'import adaptive_odom.ros.launching.players, adaptive_odom.tracking'
      "$home/ubuntu/bin/python" -c "$DRIVE" >/dev/null
    )
  done
}

# The route of docs/install.md for a ROS 2 from apt, whose NumPy has to stay in use.
beside_apt() {
  echo "== a venv on the system's Python, with apt's NumPy and CuPy"
  fresh_tree apt/src/adaptive_odom
  /usr/bin/python3 -m venv --system-site-packages apt/venv
  touch apt/venv/COLCON_IGNORE
  apt/venv/bin/pip install './apt/src/adaptive_odom[cuda12]' 'numpy<2' "${COLCON[@]}"
  apt/venv/bin/python -c 'import cupy, numpy; assert numpy.__file__.startswith("/usr/lib/")'
  demo_and_run "$work/apt/venv/bin"
  (cd apt && venv/bin/python -m colcon build >log.txt 2>&1 || { cat log.txt; false; })
  head -1 apt/install/adaptive_odom/lib/adaptive_odom/odom_node | grep apt/venv/bin/python
}

# Debian's arm64 Python and NumPy, unpacked with no change to this machine's packages.
unpack_arm64_python() {
  local root=$1 package
  mkdir -p "$root"/apt/{lists,archives}/partial
  touch "$root/apt/status"
  local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64
    -o APT::Sandbox::User="$(id -un)" -o Dir::Cache="$root/apt" -o Dir::State="$root/apt"
    -o Dir::State::status="$root/apt/status")
  "${apt[@]}" update
  "${apt[@]}" install --download-only --no-install-recommends python3-numpy python3-yaml libstdc++6
  for package in "$root"/apt/archives/*.deb; do
    dpkg --extract "$package" "$root"
  done
}

on_aarch64() {
  echo "== aarch64 under qemu, against this machine"
  local root=$work/arm64 compiler=aarch64-linux-gnu-g++ libraries
  libraries=$root/usr/lib/aarch64-linux-gnu
  unpack_arm64_python "$root"
  fresh_tree native
  fresh_tree cross
  (cd native && /usr/bin/python3 setup.py --quiet build_ext --inplace)
  (cd native && /usr/bin/python3 -c "$DRIVE" >../native.txt)
  (
    cd cross
    CC=$compiler CXX=$compiler LDSHARED="$compiler -shared" LDCXXSHARED="$compiler -shared" \
      CFLAGS=-Werror /usr/bin/python3 setup.py --quiet build_ext --inplace
    mv adaptive_odom/compute/_routines*.so adaptive_odom/compute/_routines.so
    qemu-aarch64 -L "$root" -E LD_LIBRARY_PATH="$libraries:$libraries/blas:$libraries/lapack" \
      "$root/usr/bin/python3" -c "$DRIVE" >../cross.txt
  )
  grep aarch64 cross.txt
  /usr/bin/python3 -c '
import numpy as np
gap = np.abs(np.loadtxt("native.txt") - np.loadtxt("cross.txt")).max()
print(f"The poses differ by at most {gap:.1e}")
assert gap < 1e-3'
}

ubuntu_22_04() {
  with_colcon "$python_3_10" setuptools==59.6.0 'packaging<22' numpy==1.21.5 scipy==1.8.0 \
    matplotlib==3.5.1 tqdm==4.57.0 pytest==6.2.5 hypothesis==6.36.0 'pytest-cov<4' \
    'pytest-rerunfailures<11'
}
ubuntu_24_04() {
  with_colcon "$python_3_12" setuptools==68.1.2 numpy==1.26.4 scipy==1.11.4 \
    matplotlib==3.7.5 tqdm==4.66.2 pytest==7.4.4 hypothesis==6.98.15 # its 3.6 has no wheel for 3.12
}
oldest_pip() { with_pip "$python_3_10" 'numpy<2'; }
newest_pip() { with_pip "$python_3_13" 'numpy>=2'; }

[ $# -gt 0 ] || set -- ubuntu_22_04 ubuntu_24_04 beside_apt on_aarch64 oldest_pip newest_pip
for check in "$@"; do
  "$check"
done
echo "Passed: $*"
