"""The launch files under the real `ros2 launch`, which has no wheel. They skip without it."""

import os
import re
import shutil
import signal
from importlib.util import find_spec

import pytest
from colcon_workspace import build
from diagnostic_msgs.msg import DiagnosticArray
from lidar_rigs import ENDS, scans_of
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import GetParameters
from ros_rig import PATIENCE
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sensor_msgs.msg import PointCloud2

from adaptive_odom.io.bag.writer import cloud_message, frames_message, write_bag
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.ros.messages import scan_message

pytestmark = pytest.mark.skipif(
    not (find_spec("ros2launch") and find_spec("colcon_ros")), reason="needs ros2launch and colcon"
)
ROS2_LAUNCH = ("-c", "import sys; from ros2cli.cli import main; sys.exit(main())", "launch")
LAUNCH = (*ROS2_LAUNCH, "adaptive_odom", "odom.launch.py")
ODOM = '"$(find-pkg-share adaptive_odom)/launch/odom.launch.py"'


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    return build(tmp_path_factory.mktemp("workspace"))


@pytest.fixture
def launch_parent(installed, rig, tmp_path):
    def start(body, *arguments):
        (file := tmp_path / "parent.launch.xml").write_text(f"<launch>{body}</launch>")
        rig.spawn(*ROS2_LAUNCH, file, *arguments, **installed)

    return start


def parameters_of(rig, below, names):
    client = rig.peer.create_client(GetParameters, f"{below}adaptive_odom/get_parameters")
    rig.hear(Odometry, f"{below}adaptive_odom/odom")  # by then the node has found the client too
    rig.wait(client.service_is_ready)
    answer = client.call_async(GetParameters.Request(names=names))
    return [value.double_value or value.string_value for value in rig.wait(answer.result).values]


@pytest.mark.parametrize("sections", [("/**", "{name}"), ("{name}", "/**")])
def test_a_launch_argument_beats_the_file(sections, installed, rig, tmp_path):
    name = f"{rig.namespace}/adaptive_odom"
    section = ":\n  ros__parameters: {kernel: huber, base_frame: base, max_range: 60}\n"
    (tmp_path / "robot.yaml").write_text("".join(s.format(name=name) + section for s in sections))
    arguments = [f"config_file:={tmp_path}/robot.yaml", f"namespace:={rig.namespace}"]
    rig.spawn(*LAUNCH, *arguments, "kernel:=cauchy", "odom_frame:=1", "min_range:=2", **installed)
    names = ["kernel", "odom_frame", "base_frame", "min_range", "max_range"]
    assert parameters_of(rig, "", names) == ["cauchy", "1", "base", 2, 60]


def test_a_bag_is_played_and_mapped_and_ends_the_launch(installed, rig, scans, tmp_path):
    write_bag(tmp_path / "bag", scans[:10])
    odometry = []
    rig.peer.create_subscription(Odometry, "adaptive_odom/odom", odometry.append, 100)
    arguments = [f"bag:={tmp_path}/bag", f"namespace:={rig.namespace}", "use_sim_time:=true"]
    arguments += ["mapping:=true", f"map_file:={tmp_path}/site.pcd", "silence_timeout:=0.1"]
    launch = rig.spawn(*LAUNCH, *arguments, **installed)
    rig.wait(lambda: launch.poll() is not None)
    assert launch.returncode == 0 and "ERROR" not in rig.log, rig.log
    assert len(odometry) == 10 and rig.log.count("Saved") == 1
    assert len(read_cloud(tmp_path / "site.pcd").points) > 3 * len(scans[0].points)


def test_a_bag_that_cannot_be_played_fails_the_launch(installed, rig, tmp_path):
    (tmp_path / "drive.mcap").write_text("half a download")
    arguments = [f"bag:={tmp_path}/drive.mcap", f"namespace:={rig.namespace}"]
    launch = rig.spawn(*LAUNCH, *arguments, **installed)
    assert launch.wait(PATIENCE) == 1 and "play-2 ended with status" in rig.log


def write_two_lidars(path):
    store, frames = get_typestore(Stores.ROS2_HUMBLE), StaticFrames()
    frames.links = {lidar.frame: ("base_link", lidar.mount) for lidar in ENDS}
    scans = scans_of("street", ENDS, 3.0, 2.5)
    rows = [("/tf_static", scans[0].stamp_ns, frames_message(store.types, frames, 0))]
    rows += [(f"/{s.frame_id}/points", s.stamp_ns, cloud_message(store.types, s)) for s in scans]
    with Writer(path, version=8) as writer:
        kinds = {topic: message.__msgtype__ for topic, _, message in rows}
        ends = {t: writer.add_connection(t, kind, typestore=store) for t, kind in kinds.items()}
        for topic, stamp_ns, message in rows:
            writer.write(ends[topic], stamp_ns, store.serialize_cdr(message, kinds[topic]))


def test_two_lidars_map_a_site_and_are_found_in_it(installed, rig, tmp_path):
    write_two_lidars(tmp_path / "bag")
    arguments = [f"bag:={tmp_path}/bag", f"namespace:={rig.namespace}", "base_frame:=base_link"]
    arguments += ["topic:=/front/points,/rear/points"]
    site = tmp_path / "site.pcd"
    for day in (
        ["mapping:=true", f"map_file:={site}"],
        [f"prior_map:={site}", "initial_pose:=0,0,0"],
    ):
        launch = rig.spawn(*LAUNCH, *arguments, *day, **installed)
        rig.wait(lambda launch=launch: launch.poll() is not None)
    assert "Tracking: " in rig.log and "ERROR" not in rig.log, rig.log
    along = read_cloud(site).points[:, 0]
    assert along.min() < -10 and along.max() > 30  # each LiDAR sees only its own way


def map_some(rig, scans):
    reports = rig.hear(DiagnosticArray, "/diagnostics")
    rig.wait_for_log("Waiting: no scan")
    lidar, unsent = rig.peer.create_publisher(PointCloud2, "points", 10), iter(scans)
    # One scan for each report, since the nodes may not have found each other yet.
    while not any(
        v.key == "scans" and int(v.value) > 2 for r in reports for v in r.status[0].values
    ):
        lidar.publish(scan_message(next(unsent)))
        reports.clear()
        rig.wait(lambda: any(report.status[0].name.endswith(": map") for report in reports))


def test_a_map_that_cannot_be_saved_fails_the_launch(installed, rig, scans, tmp_path):
    (folder := tmp_path / "stick").mkdir()
    arguments = [f"namespace:={rig.namespace}", "mapping:=true", f"map_file:={folder}/site.pcd"]
    launch = rig.spawn(*LAUNCH, *arguments, **installed)
    map_some(rig, scans)
    shutil.rmtree(folder)
    assert rig.interrupt(launch) == 1 and "The map was not saved" in rig.log


def test_closing_the_terminal_saves_the_map(installed, rig, scans, tmp_path):
    arguments = [f"namespace:={rig.namespace}", "mapping:=true", f"map_file:={tmp_path}/site.pcd"]
    launch = rig.spawn(*LAUNCH, *arguments, start_new_session=True, **installed)
    map_some(rig, scans)
    os.killpg(launch.pid, signal.SIGHUP)
    assert launch.wait() == -signal.SIGHUP  # and the nodes' output has nowhere to go
    rig.forget(launch)
    assert rig.wait((tmp_path / "site.pcd").exists)


def test_a_second_include_takes_nothing_from_the_first(launch_parent, rig):
    launch_parent(f"""
        <arg name="kernel" default="huber"/>
        <push-ros-namespace namespace="{rig.namespace}"/>
        <include file={ODOM}>
          <arg name="namespace" value="front"/><arg name="topic" value="/front_lidar"/>
          <arg name="max_range" value="60"/>
        </include>
        <include file={ODOM}>
          <arg name="namespace" value="rear"/><arg name="max_range" value="60"/>
        </include>""")
    names = ["topic", "max_range", "kernel"]
    assert parameters_of(rig, "front/", names) == ["/front_lidar", 60, "huber"]
    assert parameters_of(rig, "rear/", names) == ["", 60, "huber"]
    assert "topic:=/front_lidar was an earlier include's" in rig.log


def test_a_parent_keeps_its_own_arguments(launch_parent, rig):
    parent = f"""
        <push-ros-namespace namespace="$(var namespace)"/>
        <include file={ODOM}><arg name="kernal" value="huber"/></include>
        <arg name="use_sim_time" default="true"/><arg name="base_frame" default="base_link"/>
        <log message="Parent has $(var use_sim_time) $(var base_frame) $(var device)"/>"""
    launch_parent(parent, f"namespace:={rig.namespace[1:]}", "device:=/dev/ttyUSB0")
    assert parameters_of(rig, "", ["device"]) == ["auto"]
    assert "Parent has true base_link /dev/ttyUSB0" in rig.log
    assert "device:=/dev/ttyUSB0 is ignored" in rig.log and "did you mean 'kernel'" in rig.log


def test_the_example_tracks_two_sensors(launch_parent, rig, scans):
    launch_parent(
        f"""<push-ros-namespace namespace="{rig.namespace}"/>
        <include file={ODOM.replace("odom.launch", "two_sensors.launch")}/>""",
        *(f"{side}_topic:={rig.namespace}/{side}_lidar" for side in ("front", "rear")),
        f"base_frame:={scan_message(scans[0]).header.frame_id}",
    )
    for side, frame, count in (("front", "odom", 2), ("rear", "odom_rear", 3)):
        lidar = rig.peer.create_publisher(PointCloud2, f"{side}_lidar", 10)
        odometry = rig.hear(Odometry, f"{side}/adaptive_odom/odom")
        rig.wait(lidar.get_subscription_count)
        for sent, scan in enumerate(scans[:count], 1):
            lidar.publish(scan_message(scan))
            rig.wait(lambda sent=sent, odometry=odometry: len(odometry) == sent)
        assert odometry[-1].header.frame_id == frame and lidar.get_subscription_count() == 1


@pytest.mark.skipif(bool(shutil.which("rviz2")), reason="RViz is installed")
def test_the_odometry_runs_without_rviz(installed, rig, scans):
    rig.spawn(*LAUNCH, f"namespace:={rig.namespace}", "rviz:=true", **installed)
    assert rig.feed(scans[:1]) and "apt install ros-$ROS_DISTRO-rviz2" in rig.log


@pytest.mark.skipif(not find_spec("rqt_reconfigure"), reason="rqt is not installed")
@pytest.mark.parametrize("screen", ["offscreen", "none"])
def test_a_bag_waits_for_the_dashboard_unless_that_fails(screen, installed, rig, scans, tmp_path):
    write_bag(tmp_path / "bag", scans[:3])
    env = {**installed["env"], "QT_QPA_PLATFORM": screen, "XDG_CONFIG_HOME": os.fspath(tmp_path)}
    odometry = []
    rig.peer.create_subscription(Odometry, "adaptive_odom/odom", odometry.append, 100)
    arguments = [f"bag:={tmp_path}/bag", f"namespace:={rig.namespace}", "rqt:=true"]
    launch = rig.spawn(*LAUNCH, *arguments, cwd=installed["cwd"], env=env)
    rig.wait(lambda: odometry)
    topics = [f"{rig.namespace}/adaptive_odom/{name}" for name in ("alpha", "c")]
    assert [rig.peer.count_subscribers(topic) for topic in topics] == [screen != "none"] * 2
    rig.wait(lambda: re.search(r"finish-\d+\]: process has finished", rig.log))
    if screen != "none":  # the launch stays until its viewer is closed
        assert "shutting down" not in rig.log and launch.poll() is None
        os.kill(
            int(re.search(r"rqt-\d+\]: process started with pid .(\d+)", rig.log)[1]), signal.SIGINT
        )
    rig.wait(lambda: launch.poll() is not None)
