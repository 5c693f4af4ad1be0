import signal
from dataclasses import replace

import numpy as np
import pytest
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from map_rig import Mapping, make_node, matrix_of
from nav_msgs.msg import Path
from point_worlds import aisles, distances, drive, path, pose, yard
from rclpy.parameter import Parameter
from ros_rig import stamp_of
from sensor_msgs.msg import PointCloud2

from adaptive_odom import Status
from adaptive_odom.io.cloud_file import read_cloud, write_cloud
from adaptive_odom.io.frames import transform_of
from adaptive_odom.ros.mapping.inbox import Inbox
from adaptive_odom.ros.mapping.parameters import declare_settings
from adaptive_odom.ros.mapping.settings import MAP_NODE
from adaptive_odom.ros.messages import LATCHED, TFMessage, cloud_message, header_of, pose_message
from adaptive_odom.ros.scan_status import ScanStatus

ELSEWHERE = pose(120, -40, 7, yaw=2.0)
SCAN_NS = 200_000_000


def test_it_joins_a_restarted_odometry_and_says_so_on_tf(rig, tmp_path):
    mapping = Mapping(rig, map_file=str(tmp_path / "map.ply"))
    assert "no map yet" in mapping.save().message
    links = mapping.listen(TFMessage, "map_tf", listeners=2) if TFMessage else None
    out, back = path((0, 0), (20, 0), step=1.5), path((20, 3), (-6, 3), step=1.5)
    mapping.feed(drive(yard(), out))
    rig.wait(lambda: mapping.poses and stamp_of(mapping.poses[-1]) == (len(out) - 1) * SCAN_NS)
    poses_before = len(mapping.poses)
    *returning, after_save, last = drive(yard(), back, ELSEWHERE)
    mapping.feed(returning[:2], epoch=1)
    mapping.wait_for_report("the odometry restarted")
    mapping.feed(returning[2:], epoch=1)
    answer = mapping.save()
    assert (
        answer.success
        and f"{len(read_cloud(tmp_path / 'map.ply').points)} points" in answer.message
    )

    mapping.feed([after_save, last], epoch=1)
    rig.wait(lambda: stamp_of(mapping.poses[-1]) == last.stamp_ns)
    assert distances(matrix_of(mapping.poses[-1]), back[-1]) < 0.1
    for message in mapping.poses[poses_before:]:
        assert distances(matrix_of(message), back[stamp_of(message) // SCAN_NS]) < 0.1
    if links is not None:
        rig.wait(lambda: stamp_of(links[-1].transforms[0]) == last.stamp_ns + 10**9)
        (link,) = links[-1].transforms
        assert (link.header.frame_id, link.child_frame_id) == ("map", "odom")
        T_map_odom = transform_of(link.transform.translation, link.transform.rotation)
        assert distances(T_map_odom @ last.pose, back[-1]) < 0.1
    paths, clouds = [], []
    rig.peer.create_subscription(Path, "adaptive_odom_map/path", paths.append, LATCHED)
    rig.peer.create_subscription(PointCloud2, "adaptive_odom_map/map", clouds.append, LATCHED)
    rig.wait(lambda: paths and clouds)
    assert distances(matrix_of(paths[-1].poses[-1]), back[-1]) < 0.1
    assert clouds[-1].header.frame_id == "map" and clouds[-1].width > 10_000


def test_it_claims_no_pose_in_a_prior_map_until_a_hint_makes_it_sure(rig, tmp_path):
    write_cloud(tmp_path / "aisles.pcd", aisles())
    mapping = Mapping(rig, prior_map=str(tmp_path / "aisles.pcd"))
    truth = path((8, 16), (24, 16))
    scans = drive(aisles(), truth, ELSEWHERE)
    mapping.feed(scans[:5])
    mapping.wait_for_report("searching: several places")
    assert not mapping.poses

    clicked = PoseWithCovarianceStamped(header=header_of(0, "map"))
    clicked.pose.pose = pose_message(pose(1, -1, -1.5) @ truth[4])
    mapping.send("initialpose", clicked)
    rig.wait_for_log("Looking near the given pose")
    mapping.feed(scans[5:-1])
    mapping.wait_for_report("tracking")
    mapping.feed(scans[-1:])
    rig.wait(lambda: mapping.poses and stamp_of(mapping.poses[-1]) == scans[-1].stamp_ns)
    assert distances(matrix_of(mapping.poses[-1]), truth[-1]) < 0.1
    assert not mapping.save().success


def test_a_long_search_says_what_would_help(rig, tmp_path):
    write_cloud(tmp_path / "floor.pcd", yard()[(np.abs(yard()) < (8, 8, 0.01)).all(axis=1)])
    mapping = Mapping(rig, prior_map=str(tmp_path / "floor.pcd"))
    scans = drive(yard(), path((0, 0), (2.2, 0), step=0.1), ELSEWHERE, view=0.3)
    mapping.feed(replace(scan, stamp_ns=30 * scan.stamp_ns) for scan in scans)
    assert "initial_pose" in mapping.wait_for_report("RViz's 2D Pose Estimate").message


@pytest.mark.parametrize(
    "settings",
    [
        {"initial_pose": "9, 15, 5deg"},
        {"initial_pose": [9, 15, 0]},
        {"initial_pose.x": 9.0, "initial_pose.y": 15.0, "initial_pose.z": 0.0},
    ],
)
def test_initial_pose_is_taken_as_users_write_it(settings, rig):
    node = rclpy.create_node(
        "settings",
        context=rig.executor.context,
        parameter_overrides=[Parameter(name, value=value) for name, value in settings.items()],
    )
    start = declare_settings(node).start()
    node.destroy_node()
    assert start.pose[:3, 3].tolist() == [9, 15, 0] and not start.has_height


def test_from_initial_pose_it_finds_the_base_and_never_keeps_it_over_a_reset(rig, tmp_path):
    write_cloud(tmp_path / "aisles.pcd", aisles())
    mapping = Mapping(rig, prior_map=str(tmp_path / "aisles.pcd"), initial_pose="8.5,10,180deg")
    with_covariance = mapping.listen(PoseWithCovarianceStamped, f"{MAP_NODE}/pose_with_covariance")
    truth, T_sensor_base = path((8, 16), (20, 16)), pose(0, -6, -1.5, yaw=np.pi)
    scans = drive(aisles(), truth, ELSEWHERE)
    mapping.feed(scans, T_sensor_base=T_sensor_base)
    rig.wait(lambda: with_covariance and stamp_of(with_covariance[-1]) == scans[-1].stamp_ns)
    located = with_covariance[-1].pose
    covariance = located.covariance.reshape(6, 6)
    error = (matrix_of(located) - truth[-1] @ T_sensor_base)[:3, 3]
    assert error @ np.linalg.solve(covariance[:3, :3], error) < 16.3  # 99.9 % of a chi-square
    assert np.linalg.eigvalsh(covariance).min() > 0 and covariance.diagonal().max() < 0.1**2
    assert covariance[0, 5] > 0  # a turn to the left swings a base on the right forwards

    anew = drive(aisles(), path((20, 16), (24, 16)), np.eye(4))
    anew = [replace(scan, stamp_ns=scan.stamp_ns + 12 * SCAN_NS) for scan in anew]
    mapping.feed(anew, epoch=1, T_sensor_base=T_sensor_base)
    mapping.wait_for_report("searching")
    assert stamp_of(mapping.poses[-1]) == stamp_of(with_covariance[-1]) == scans[-1].stamp_ns


def test_beside_the_odometry_it_saves_when_the_terminal_is_closed(rig, scans, tmp_path):
    odometry = rig.start()
    arguments = ["-p", f"map_file:={tmp_path}/map.pcd", "-r", "/diagnostics:=map_diagnostics"]
    process = rig.spawn_node(*arguments, program=("-m", "adaptive_odom.ros.mapping"))
    reports = []
    rig.peer.create_subscription(DiagnosticArray, "map_diagnostics", reports.append, 1)
    wanted = [
        p for p in odometry.node.publishers if p.topic_name.endswith(("status", "deskewed_points"))
    ]
    rig.wait(lambda: reports and all(publisher.get_subscription_count() for publisher in wanted))
    odometry.track(*scans[:6])
    rig.wait(lambda: int(reports[-1].status[0].values[0].value) >= 4)
    process.send_signal(signal.SIGHUP)
    assert process.wait() == 0
    assert len(read_cloud(tmp_path / "map.pcd").points) > 2 * len(scans[0].points)
    assert sorted(file.suffix for file in tmp_path.iterdir()) == [".pcd", ".pgm", ".yaml"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"prior_map": "missing.pcd"}, "missing.pcd"),
        ({"map_file": "map.xyzzy"}, "xyzzy"),
        ({"map_file": "no/such/folder/map.pcd"}, "not a writable folder"),
        ({"grid_file": "grid.pgm"}, "must end in .yaml"),
        ({"grid_file": "no/such/folder/grid.yaml"}, "not a writable folder"),
        ({"grid_topic": "a grid"}, "a grid"),
        ({"map_frame": 3}, "map_frame"),
        ({"transform_tolerance": -1}, "transform_tolerance must lie between"),
        ({"initial_pose": [1.0, 2.0]}, "initial_pose: a pose is x,y,yaw"),
        ({"initial_pose": "1 2 90"}, "90deg"),
    ],
)
def test_a_bad_parameter_is_refused_at_the_start(rig, settings, cause):
    with pytest.raises(ValueError, match=cause):
        make_node(rig, **settings)


def test_a_break_in_the_track_is_not_lost_with_its_cloud():
    inbox, pieces = Inbox(), []
    for stamp_ns, state in enumerate([Status.OK, Status.LOST, Status.OK]):
        if state == Status.OK:
            inbox.add_cloud(cloud_message(header_of(stamp_ns, "odom"), np.eye(3)))
        if delivery := inbox.add_status(ScanStatus(stamp_ns, state, 0, np.eye(4))):
            pieces.append(delivery.piece)
    assert pieces == [1, 2]
