#!/usr/bin/env bash
# Installs the committed tree in every way that a user might, outside the checkout, and runs it.
#
#   scripts/check_release.sh PYTHON_3_10 PYTHON_3_13
#
# Needs the package index, git, and g++-aarch64-linux-gnu.
set -euo pipefail
trap 'echo "FAILED: $BASH_COMMAND" >&2' ERR

if [ $# -ne 2 ]; then
  echo "usage: $0 PYTHON_3_10 PYTHON_3_13" >&2
  exit 2
fi
old_python=$(command -v "$1")
new_python=$(command -v "$2")
checkout=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unset PYTHONPATH AMENT_PREFIX_PATH
export PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
git clone --quiet "$checkout" "$work/source"
cd "$work"
echo "Commit $(git -C source rev-parse --short HEAD)"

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

# Ubuntu 22.04's versions, and none of the libraries that rosdep does not install.
with_colcon() {
  "$old_python" -m venv ubuntu
  ubuntu/bin/pip install setuptools==59.6.0 'packaging<22' numpy==1.21.5 PyYAML \
    colcon-core colcon-ros colcon-bash colcon-python-setup-py colcon-recursive-crawl
  for option in "" --symlink-install; do
    echo "== colcon build $option: setuptools 59.6, NumPy 1.21"
    fresh_tree "workspace$option/src/adaptive_odom"
    (
      cd "workspace$option"
      "$work/ubuntu/bin/colcon" build $option >log.txt 2>&1 || { cat log.txt; false; }
      set +u
      source install/setup.bash
      cd install/adaptive_odom
      test -x lib/adaptive_odom/odom_node
      test -f share/adaptive_odom/launch/odom.launch.py
      lib/adaptive_odom/adaptive-odom run --help >/dev/null
      "$work/ubuntu/bin/python" -c '
import adaptive_odom.io.cloud_file, adaptive_odom.io.pointcloud, adaptive_odom.node_config
from adaptive_odom import Odometry
from adaptive_odom.simulation import simulate
odometry = Odometry()
for scan, _ in simulate("traffic", scans=3):
    estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
assert estimate.status == "ok", estimate'
    )
  done
}

for_aarch64() {
  echo "== aarch64"
  fresh_tree cross
  local compiler=aarch64-linux-gnu-g++
  (cd cross && CC=$compiler CXX=$compiler LDSHARED="$compiler -shared" CFLAGS=-Werror \
    ../ubuntu/bin/python setup.py --quiet build_ext --inplace)
  readelf --file-header cross/adaptive_odom/compute/_routines*.so | grep AArch64
}

with_colcon
for_aarch64
with_pip "$old_python" 'numpy<2'
with_pip "$new_python" 'numpy>=2'
echo "All release checks passed"
