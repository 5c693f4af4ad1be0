"""Build, into the ROS wheels' environment, the message packages that have no wheel.

They hold only the messages that the node uses, so that its tests can use them for real.
Run it with that environment's Python. A real ROS installation needs none of this.
"""

from __future__ import annotations

import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

# package: (the package that its fields come from, {message: fields})
PACKAGES = {
    "tf2_msgs": ("geometry_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms"}),
    "livox_ros_driver2": (
        "std_msgs",
        {
            "CustomPoint": "uint32 offset_time, float32 x, float32 y, float32 z, "
            "uint8 reflectivity, uint8 tag, uint8 line",
            "CustomMsg": "std_msgs/Header header, uint64 timebase, uint32 point_num, "
            "uint8 lidar_id, uint8[3] rsvd, CustomPoint[] points",
        },
    ),
}

MANIFEST = """<package format="3">
  <name>{name}</name>
  <version>0.0.0</version>
  <description>Messages for the tests of adaptive_odom</description>
  <maintainer email="adaptive_odom@example.org">adaptive_odom</maintainer>
  <license>Apache-2.0</license>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""

CMAKE_LISTS = """cmake_minimum_required(VERSION 3.20)
project({name})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package({dependency} REQUIRED)
rosidl_generate_interfaces({name} {files} DEPENDENCIES {dependency} SKIP_GROUP_MEMBERSHIP_CHECK)
ament_package()
"""

PREFIX = Path(sys.prefix)
PYTHON_HEADERS = Path(sysconfig.get_path("include"))


def point_wheels_at_local_headers() -> None:
    """The wheels' CMake files name the include folders of the machine that built them."""
    for path in (PREFIX / "share").glob("*/cmake/*.cmake"):
        text = path.read_text()
        local = re.sub(r'/opt/python/[^";]*/numpy/_?core/include', np.get_include(), text)
        local = re.sub(r'/opt/python/[^";]*/include/python[\d.]+', str(PYTHON_HEADERS), local)
        if local != text:
            path.write_text(local)


def build(name: str, dependency: str, messages: dict[str, str], source: Path) -> None:
    (source / "msg").mkdir()
    for message, fields in messages.items():
        (source / "msg" / f"{message}.msg").write_text(fields.replace(", ", "\n") + "\n")
    files = " ".join(f"msg/{message}.msg" for message in messages)
    (source / "package.xml").write_text(MANIFEST.format(name=name))
    (source / "CMakeLists.txt").write_text(
        CMAKE_LISTS.format(name=name, dependency=dependency, files=files)
    )
    environment = {
        **os.environ,
        "AMENT_PREFIX_PATH": str(PREFIX),
        "CMAKE_PREFIX_PATH": str(PREFIX),
        "PATH": f"{PREFIX / 'bin'}{os.pathsep}{os.environ['PATH']}",
    }
    options = [f"-DCMAKE_INSTALL_PREFIX={PREFIX}", f"-DPython3_EXECUTABLE={sys.executable}"]
    for arguments in (
        ["-S", ".", "-B", "build", "-DBUILD_TESTING=OFF", *options],
        ["--build", "build", "--parallel", str(os.cpu_count() or 1), "--target", "install"],
    ):
        step = subprocess.run(
            ["cmake", *arguments], cwd=source, env=environment, capture_output=True, text=True
        )
        if step.returncode:
            sys.exit(f"{step.stdout}{step.stderr}\nCould not build {name}.")


def main() -> None:
    if not (PYTHON_HEADERS / "Python.h").exists():
        print("Python's headers (python3-dev) are missing, so the TF and Livox tests will skip.")
        return
    point_wheels_at_local_headers()
    for name, (dependency, messages) in PACKAGES.items():
        print(f"Building {name}", flush=True)
        with tempfile.TemporaryDirectory() as source:
            build(name, dependency, messages, Path(source))


if __name__ == "__main__":
    main()
