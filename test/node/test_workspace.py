"""The package as colcon builds it."""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from colcon_workspace import build

pytestmark = pytest.mark.skipif(not find_spec("colcon_ros"), reason="colcon is not installed")


@pytest.mark.parametrize("options", [(), ("--symlink-install",)], ids=["installed", "linked"])
def test_colcon_builds_a_working_node(options, tmp_path, rig, scans):
    sourced = build(tmp_path, *options)
    prefix = sourced["cwd"] / "install/adaptive_odom"
    assert str(prefix) in sourced["env"]["AMENT_PREFIX_PATH"].split(os.pathsep)
    for name in ("package.xml", "launch/odom.launch.py", "config/odom.rviz", "config/odom.yaml"):
        assert (prefix / "share/adaptive_odom" / name).is_file()
    assert os.access(prefix / "lib/adaptive_odom/map_node", os.X_OK)

    find = "from adaptive_odom.ros.fastdds_profile import profile_path; print(profile_path())"
    profile = subprocess.check_output([sys.executable, "-c", find], text=True, **sourced)
    assert profile.startswith(str(sourced["cwd"]))

    process = rig.spawn_node(program=[prefix / "lib/adaptive_odom/odom_node"], **sourced)
    rig.feed(scans[:1])
    loaded = Path(f"/proc/{process.pid}/maps").read_text().splitlines()
    assert {str(sourced["cwd"]) in line for line in loaded if "/_routines" in line} == {True}
