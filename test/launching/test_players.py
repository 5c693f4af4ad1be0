"""The commands that play the launch file's `bag`."""

import sys
import venv
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml

from adaptive_odom.io.bag.writer import write_bag
from adaptive_odom.ros.launching.players import can_play, own_player, rosbag_player
from adaptive_odom.scan import Scan

CLOUD, IMU = "sensor_msgs/msg/PointCloud2", "sensor_msgs/msg/Imu"
ROBOT = {
    "/cmd_vel": "geometry_msgs/msg/Twist",
    "/tf": "tf2_msgs/msg/TFMessage",
    "/wheels": "nav_msgs/msg/Odometry",
    "/scan": "sensor_msgs/msg/LaserScan",
    "/camera/imu": IMU,
    "/ouster/imu": IMU,
}
LIDAR = {"/ouster/points": CLOUD}


@pytest.fixture
def played(tmp_path):
    def topics_of(types, **settings):
        entries = [
            {"topic_metadata": {"name": name, "type": kind}, "message_count": 1}
            for name, kind in types.items()
        ]
        metadata = {"rosbag2_bagfile_information": {"topics_with_message_count": entries}}
        (tmp_path / "metadata.yaml").write_text(yaml.safe_dump(metadata))
        player = rosbag_player(str(tmp_path), settings, "/robot", False, pytest.fail)
        topics = set(player.command[player.command.index("--topics") + 1 :])
        assert topics == {*",".join(player.parameters.values()).split(","), "/tf_static"}
        return topics - {"/tf_static"}

    return topics_of


def test_ros2_bag_plays_only_what_the_node_reads(played):
    assert played(ROBOT | LIDAR) == {"/ouster/points", "/ouster/imu"}
    assert played(ROBOT | LIDAR, imu_topic="none") == {"/ouster/points"}
    named = {"topic": "/scan", "imu_topic": "camera/imu", "wheel_topic": "/wheels"}
    assert played(ROBOT | LIDAR, **named) == {"/scan", "/camera/imu", "/wheels"}
    assert played(ROBOT, imu_topic="none") == {"/scan"}
    assert played({"/robot/points": CLOUD, "/points": CLOUD}) == {"/robot/points"}


def test_both_players_take_several_lidars(played):
    assert played({"/a": CLOUD, "/b": CLOUD, "/c": CLOUD}, topic="/c, a") == {"/a", "/c"}
    player = own_player("python", "bag", {"topic": "os/a,/b", "imu_topic": "imu"}, "/robot", False)
    assert player.parameters["topic"] == "/robot/os/a,/b" and "/robot/os/a,/b" in player.command
    assert player.parameters["imu_topic"] == "/robot/os/imu"


def test_ros2_bag_is_given_the_folder_and_stays_for_its_last_scans(tmp_path):
    write_bag(tmp_path / "bag", [Scan(np.eye(3), 10**9)])
    command = rosbag_player(f"{tmp_path}/bag/metadata.yaml", {}, "/", False, pytest.fail).command
    assert command[:4] == ["ros2", "bag", "play", f"{tmp_path}/bag"]
    assert "--wait-for-all-acked" in command and command[-2:] == ["/points", "/tf_static"]
    package = ElementTree.parse(Path(__file__).parents[2] / "package.xml")
    assert {"ros2bag", "rosbag2"} <= {entry.text for entry in package.iter("exec_depend")}


@pytest.mark.parametrize(
    ("types", "settings", "cause"),
    [
        ({"/cmd_vel": ROBOT["/cmd_vel"]}, {}, "no topic with scans"),
        ({"/a": CLOUD, "/b": CLOUD}, {}, "scans on /a, /b"),
        (LIDAR, {"topic": "/typo"}, "nothing on /typo.*/ouster/points"),
    ],
)
def test_in_doubt_nothing_is_played(played, types, settings, cause):
    with pytest.raises(ValueError, match=cause):
        played(types, **settings)


def test_a_bags_bare_file_needs_its_topic_named(tmp_path):
    (file := tmp_path / "drive.mcap").touch()
    warnings = []
    with pytest.raises(ValueError, match="topic:=NAME"):
        rosbag_player(str(file), {}, "/", False, warnings.append)
    command = rosbag_player(str(file), {"topic": "a"}, "/", True, warnings.append).command
    assert command[-4:] == ["--clock", "--topics", "/a", "/tf_static"]
    assert "imu_topic" in warnings[0]


def test_what_ros2_bag_cannot_play_names_the_remedy(tmp_path):
    (file := tmp_path / "ros1.bag").write_bytes(b"#ROSBAG V2.0\n\xff")
    for path in (file, tmp_path):
        with pytest.raises(ValueError, match=r"no whole ROS 2 bag.*install"):
            rosbag_player(str(path), {}, "/", False, pytest.fail)


def test_our_player_reads_with_the_settings_and_sends_plain_times():
    settings = {"topic": "os/points", "time_unit": "ns", "use_sim_time": True}
    player = own_player("python", "bag", settings, "/robot", True)
    options = ["--to", "/robot/os/points", "--set=topic=os/points", "--set=time_unit=ns", "--clock"]
    assert player.command[-5:] == options
    assert player.parameters["topic"] == "/robot/os/points"
    assert player.parameters["time_unit"] == "auto"


def test_the_player_is_chosen_by_the_libraries_of_the_nodes_python(tmp_path, monkeypatch):
    pytest.importorskip("rosbags")
    assert can_play(sys.executable)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    venv.create(tmp_path, symlinks=True)
    assert not can_play(str(tmp_path / "bin/python"))
