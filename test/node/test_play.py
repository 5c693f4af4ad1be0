import re

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from ros_rig import REPEATABLE, assert_same_poses, pose_of, stamp_of
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu as ImuMessage

from adaptive_odom.cli.main import main
from adaptive_odom.evaluation.metrics import segment_error
from adaptive_odom.io.bag.writer import write_bag
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.samples import imu_sample
from adaptive_odom.io.trajectory_file import read_trajectory
from adaptive_odom.scan import ImuSample
from adaptive_odom.simulation.inertial import Imu, Wheels
from adaptive_odom.simulation.scenes import build_scene

PLAY = ("-m", "adaptive_odom", "play")


def test_kitti_01_at_10_hz_gives_every_pose_and_the_same_as_run(rig, sequence, tmp_path):
    folder = sequence("kitti-01")
    settings = tmp_path / "settings.yaml"
    settings.write_text(f"/**:\n  ros__parameters: {REPEATABLE}")
    rig.spawn_node("--params-file", settings, "-p", "queue_size:=100")
    odometry = rig.hear(Odometry, "adaptive_odom/odom")
    player = rig.spawn(*PLAY, folder, "--to", f"{rig.namespace}/points")
    rig.wait(lambda: player.poll() is not None and len(odometry) >= 77)
    assert (player.returncode, len(odometry)) == (0, 77)

    poses = np.array([pose_of(message) for message in odometry])
    assert segment_error(poses, open_recording(folder).reference.poses, 20.0) <= 0.8
    out = tmp_path / "out"
    assert main(["run", str(folder), "--config", str(settings), "--out", str(out)]) == 0
    replayed = read_trajectory(out / "poses_tum.txt")
    np.testing.assert_allclose(poses, replayed.poses, atol=1e-5)
    assert [stamp_of(message) for message in odometry] == replayed.stamps_ns.tolist()


def test_a_looped_bag_with_a_clock(rig, scans, offline, tmp_path):
    write_bag(tmp_path / "bag", scans[:13])
    node, ticks = rig.start(queue_size=1000, topic="/points"), []
    rig.peer.create_subscription(Clock, "/clock", ticks.append, 10)
    player = rig.spawn(*PLAY, tmp_path / "bag", "--loop", "--clock", "--speed", 3)
    rig.wait(lambda: len(node.odometry) >= 15 and ticks)
    assert rig.interrupt(player) == 0
    expected = offline(open_recording(tmp_path / "bag"))
    assert_same_poses(node.odometry[:15], [*expected, *expected[:2]])
    assert ticks[0].clock.sec * 10**9 + ticks[0].clock.nanosec in [s.stamp_ns for s in scans]


def test_a_real_bag_brings_its_mount(rig, data_dir):
    pytest.importorskip("tf2_msgs")
    bag = data_dir / "formats/ouster_ros1_profile.mcap"
    base_frame = open_recording(bag).static_frames().links["os1_lidar"][0]
    node = rig.start(base_frame=base_frame)
    rig.spawn(*PLAY, bag, "--to", f"{rig.namespace}/points", "--loop")
    node.wait_for_mount("os1_lidar")
    node.trigger("reset")  # the bag's two scans may have come first, and would now be duplicates
    assert rig.wait(lambda: node.odometry)[0].child_frame_id == base_frame


def test_the_demo_goes_through_the_node(rig, tmp_path):
    assert rig.spawn("-m", "adaptive_odom", "demo", "--scans", 20, cwd=tmp_path).wait(300) == 0
    assert "over DDS" in rig.log and "Poses:   20 for 20 scans" in rig.log
    assert float(re.search(r"Drift: +([\d.]+) m", rig.log)[1]) < 0.2
    assert f"Picture: {tmp_path / 'results/demo.png'}" in rig.log
    assert (tmp_path / "results/demo.png").read_bytes().startswith(b"\x89PNG")


def test_the_imu_and_the_wheels_are_played_to_where_the_node_looks(rig, scans, tmp_path):
    scene, messages = build_scene("street"), []
    for number, scan in enumerate(scans[:3], start=40):
        messages += [*Imu().samples(scene, number), *Wheels().samples(scene, number), scan]
    write_bag(tmp_path / "bag", messages)
    node = rig.start(queue_size=100, wheel_topic="wheel_twist", overdue_age=0.2)
    heard = []
    rig.peer.create_subscription(ImuMessage, "imu", heard.append, 100)
    arguments = ("--to", f"{rig.namespace}/points", "--set", "wheel_topic=wheel_twist", "--loop")
    player = rig.spawn(*PLAY, tmp_path / "bag", *arguments)
    node.report(lambda v: min(int(v.get(f"{kind} samples", 0)) for kind in ("imu", "wheel")) > 9)
    rig.wait(lambda: node.odometry and heard)
    assert rig.interrupt(player) == 0
    sent, got = {m.stamp_ns: m for m in messages if isinstance(m, ImuSample)}, imu_sample(heard[0])
    np.testing.assert_equal(vars(got), vars(sent[got.stamp_ns]))
    node.report(lambda values: values["message"].startswith("The recording has ended"))
