"""The package as colcon builds it, and its launch file where `ros2 launch` is installed."""

import json
import os
import runpy
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters

from adaptive_odom.io.bag.writer import write_bag

pytestmark = pytest.mark.skipif(not find_spec("colcon_ros"), reason="colcon is not installed")
needs_launch = pytest.mark.skipif(not find_spec("ros2launch"), reason="ros2launch has no wheel")
ROOT = Path(__file__).parents[2]
ROS2 = ("-c", "import sys; from ros2cli.cli import main; sys.exit(main())")
LAUNCH = (*ROS2, "launch", "adaptive_odom", "odom.launch.py")


def build(workspace, *options):
    """Returns the options of `Popen` that stand for sourcing the workspace."""
    leave_out = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "results", "test")
    shutil.copytree(ROOT, workspace / "src/adaptive_odom", ignore=leave_out)
    command = [sys.executable, "-m", "colcon", "build", *options]
    subprocess.run(command, cwd=workspace, check=True, env={**os.environ, "CFLAGS": "-g0"})
    dump = "import json, os; print(json.dumps(dict(os.environ)))"
    script = f'. install/local_setup.sh && "{sys.executable}" -c "{dump}"'
    env = json.loads(subprocess.check_output(["bash", "-c", script], cwd=workspace))
    return {"cwd": workspace, "env": env}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return build(tmp_path_factory.mktemp("copied"))


@pytest.fixture(scope="module")
def linked(tmp_path_factory):
    return build(tmp_path_factory.mktemp("linked"), "--symlink-install")


@pytest.mark.parametrize("kind", ["installed", "linked"])
def test_colcon_builds_a_working_node(kind, request, rig, scans):
    sourced = request.getfixturevalue(kind)
    prefix = sourced["cwd"] / "install/adaptive_odom"
    assert str(prefix) in sourced["env"]["AMENT_PREFIX_PATH"].split(os.pathsep)
    for name in ("package.xml", "launch/odom.launch.py", "config/odom.rviz", "config/odom.yaml"):
        assert (prefix / "share/adaptive_odom" / name).is_file()

    find = "from adaptive_odom.ros.fastdds_profile import profile_path; print(profile_path())"
    profile = subprocess.check_output([sys.executable, "-c", find], text=True, **sourced)
    assert profile.startswith(str(sourced["cwd"]))

    process = rig.spawn_node(program=[prefix / "lib/adaptive_odom/odom_node"], **sourced)
    rig.feed(scans[:1])
    loaded = Path(f"/proc/{process.pid}/maps").read_text().splitlines()
    assert {str(sourced["cwd"]) in line for line in loaded if "/_routines" in line} == {True}


@needs_launch
@pytest.mark.parametrize("sections", [("/**", "{name}"), ("{name}", "/**")])
def test_a_launch_argument_beats_the_file(sections, installed, rig, tmp_path):
    name = f"{rig.namespace}/adaptive_odom"
    section = ":\n  ros__parameters: {kernel: huber, base_frame: base, max_range: 60}\n"
    (tmp_path / "robot.yaml").write_text("".join(s.format(name=name) + section for s in sections))
    arguments = [f"config_file:={tmp_path}/robot.yaml", f"namespace:={rig.namespace}"]
    rig.spawn(*LAUNCH, *arguments, "kernel:=cauchy", "odom_frame:=1", "min_range:=2", **installed)
    client = rig.peer.create_client(GetParameters, f"{name}/get_parameters")
    rig.hear(Odometry, "adaptive_odom/odom")  # by then the node has found the client too
    rig.wait(client.service_is_ready)
    names = ["kernel", "odom_frame", "base_frame", "min_range", "max_range"]
    answer = client.call_async(GetParameters.Request(names=names))
    values = rig.wait(answer.result).values
    assert [v.string_value or v.double_value for v in values] == ["cauchy", "1", "base", 2, 60]


@needs_launch
def test_rviz_is_given_the_nodes_fixed_frame(tmp_path):
    odom_frame = runpy.run_path(ROOT / "launch/odom.launch.py")["odom_frame"]
    (file := tmp_path / "robot.yaml").write_text("/**:\n  ros__parameters: {odom_frame: from_file}")
    assert odom_frame([], {}) == "odom" and odom_frame([file], {}) == "from_file"
    assert odom_frame([file], {"odom_frame": "typed"}) == "typed"


@needs_launch
def test_launch_plays_a_bag(installed, rig, scans, tmp_path):
    write_bag(tmp_path / "bag", scans[:10])
    odometry = []
    rig.peer.create_subscription(Odometry, "adaptive_odom/odom", odometry.append, 100)
    arguments = [f"bag:={tmp_path}/bag", f"namespace:={rig.namespace}", "use_sim_time:=true"]
    launch = rig.spawn(*LAUNCH, *arguments, **installed)
    rig.wait(lambda: len(odometry) == 10 and "finished cleanly" in rig.log)
    assert rig.interrupt(launch) == 0 and "has died" not in rig.log
