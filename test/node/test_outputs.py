from dataclasses import replace

import numpy as np
import pytest
import yaml
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Path as PathMessage
from pypcd4 import PointCloud
from ros_rig import REPEATABLE, assert_same_poses, pose_of, stamp_of
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64

from adaptive_odom.config import Config
from adaptive_odom.io.pointcloud.layout import pointcloud2_records
from adaptive_odom.odometry import Odometry
from adaptive_odom.ros.scan_status import read_status


def table_of(cloud):
    records = pointcloud2_records(cloud)
    return np.column_stack([records[name] for name in records.dtype.names])


def assert_same_points(ours, theirs):
    np.testing.assert_allclose(ours, theirs, atol=1e-4)


def odometry_after(scans):
    odometry = Odometry(Config(**REPEATABLE))
    for scan in scans:
        odometry.register(scan.points, scan.stamp, scan.point_times)
    return odometry


def test_alpha_and_c_of_both_classes_and_the_diagnostics(rig, scans, offline):
    node = rig.start()
    names = {"alpha": "plane alpha", "c": "plane c (m)"}
    names |= {"edge/alpha": "edge alpha", "edge/c": "edge c (m)"}
    heard = [node.listen(Float64, f"~/{name}") for name in names]
    node.track(*scans[:6])
    last = offline(scans[:6])[-1]
    learned = [last.planes.alpha, last.planes.c, last.edges.alpha, last.edges.c]
    rig.wait(lambda: all(len(messages) == 6 for messages in heard))
    assert [messages[-1].data for messages in heard] == pytest.approx(learned)

    report = node.report(lambda values: values["scans tracked"] == "6")
    keys = [*names.values(), "inlier share", "iterations", "degenerate axes", "scans dropped"]
    expected = [*learned, last.inlier_share, last.iterations, 0, 0]
    assert [float(report[key]) for key in keys] == pytest.approx(expected, rel=1e-3)
    assert (report["state"], report["device"]) == ("ok", last.device)
    assert float(report["time per scan (ms)"]) > 0 < float(report["time added by node (ms)"])
    assert report["level"] == DiagnosticStatus.OK, report["message"]


def test_a_bare_floor_is_a_warning_and_lost_track_an_error(rig, scans):
    random = np.random.default_rng(0)

    def floor(scan, height):
        points = random.normal([0, 0, height], [8, 8, 0.01], (20_000, 3))
        return replace(scan, points=points, point_times=None)

    blind, lost = rig.start(robot="blind"), rig.start(robot="lost")
    blind.track(*(floor(scan, -2) for scan in scans[:4]))
    lost.track(*scans[:4], floor(scans[5], 50))
    report = blind.report(lambda values: values["scans tracked"] == "4")
    assert (report["state"], report["level"]) == ("degenerate", DiagnosticStatus.WARN)
    assert report["degenerate axes"] == "3"
    report = lost.report(lambda values: values["scans tracked"] == "5")
    assert (report["state"], report["level"]) == ("lost", DiagnosticStatus.ERROR)


def test_a_sensor_that_sends_nothing_usable_is_an_error(rig, scans):
    node = rig.start(queue_size=100)
    blocked = replace(scans[1], points=np.full((100, 3), np.nan), point_times=None)
    node.track(scans[0])
    node.send(*[blocked] * 9)
    report = node.report(lambda values: values["scans skipped"] == "9")
    assert report["level"] == DiagnosticStatus.WARN
    node.send(blocked)
    report = node.report(lambda values: values["scans skipped"] == "10")
    assert (report["state"], report["level"]) == ("waiting", DiagnosticStatus.ERROR)


def test_viewer_topics(rig, scans):
    node = rig.start(path_length=3)
    clouds, maps = (node.listen(PointCloud2, f"~/{n}") for n in ("aligned_points", "local_map"))
    paths = node.listen(PathMessage, "~/path")
    *_, last = node.track(*scans[:5])
    rig.wait(lambda: all(m and stamp_of(m[-1]) == stamp_of(last) for m in (clouds, maps, paths)))
    own = odometry_after(scans[:5])
    assert [field.name for field in clouds[-1].fields] == ["x", "y", "z", "weight"]
    assert_same_points(table_of(clouds[-1]), own.aligned_points())
    assert_same_points(table_of(maps[-1]), own.local_map())
    assert [entry.pose for entry in paths[-1].poses] == [m.pose.pose for m in node.odometry[2:]]


def test_a_mapper_gets_the_whole_scan_with_its_intensities_and_status(rig, scans):
    node = rig.start()
    clouds = node.listen(PointCloud2, "~/deskewed_points")
    statuses = node.listen(DiagnosticArray, "~/status")
    points = scans[2].points.copy()
    points[::7] = np.nan
    marked = replace(scans[2], points=points, intensities=np.arange(len(points), dtype=np.float32))
    *_, last = node.track(*scans[:2], marked)
    assert node.trigger("reset").success
    node.track(replace(scans[3], intensities=None))
    rig.wait(lambda: len(clouds) == len(statuses) == 4)

    assert [field.name for field in clouds[2].fields] == ["x", "y", "z", "intensity"]
    assert [field.name for field in clouds[3].fields] == ["x", "y", "z"]
    assert (clouds[2].header, statuses[2].header) == (last.header, last.header)
    table, expected = table_of(clouds[2]), odometry_after([*scans[:2], marked]).deskewed_points()
    rows = table[:, 3].astype(int)
    assert len(rows) > 0.8 * len(points) and (rows % 7).all()
    assert_same_points(table[:, :3], expected[rows])
    read = [read_status(message) for message in statuses]
    steps = [(status.state, status.epoch - read[0].epoch) for status in read]
    assert steps == [("started", 0), ("ok", 0), ("ok", 0), ("started", 1)]
    np.testing.assert_allclose(read[2].T_odom_sensor, pose_of(last), atol=1e-9)


def test_each_jump_of_the_poses_begins_an_epoch_that_no_earlier_node_had(rig, scans):
    node, restarted = rig.start(robot="first"), rig.start(robot="second")
    heard = [handle.listen(DiagnosticArray, "~/status") for handle in (node, restarted)]
    node.track(*scans[20:22])
    node.track(*scans[:2])  # the bag loops
    hint = PoseWithCovarianceStamped()
    hint.pose.pose.position.x = 5.0
    node.connect(PoseWithCovarianceStamped, "initialpose").publish(hint)
    rig.wait_for_log("Pose set")
    node.track(*scans[2:4])
    restarted.track(scans[4])
    rig.wait(lambda: list(map(len, heard)) == [6, 1])
    epochs = [read_status(message).epoch for message in heard[0] + heard[1]]
    assert np.sign(np.diff(epochs)).tolist() == [0, 1, 0, 1, 0, 1]


def test_viewer_topics_cost_nothing_without_a_subscriber(rig, scans, monkeypatch):
    for name in ("aligned_points", "local_map", "deskewed_points", "propagator"):
        monkeypatch.delattr(Odometry, name)
    node = rig.start()
    node.track(*scans[:2])
    assert node.report(lambda values: values["scans tracked"] == "2")["message"] == "Tracking"


def test_the_rviz_layout_names_topics_that_the_node_has(rig, pytestconfig):
    node = rig.start().node
    layout = yaml.safe_load((pytestconfig.rootpath / "config/odom.rviz").read_text())
    parts = layout["Visualization Manager"]["Displays"] + layout["Visualization Manager"]["Tools"]
    types = {end.topic_name: end.msg_type for end in [*node.publishers, *node.subscriptions]}
    shown = {
        part["Class"].split("/")[1]: types[node.resolve_topic_name(part["Topic"]["Value"])]
        for part in parts
        if "Topic" in part and not part["Topic"]["Value"].startswith("adaptive_odom_map/")
    }
    assert shown.pop("SetInitialPose") is PoseWithCovarianceStamped
    assert list(shown) == [kind.__name__ for kind in shown.values()] and len(shown) == 3


def test_reset_starts_anew(rig, scans, offline):
    node = rig.start()
    node.track(*scans[:3])
    assert node.trigger("reset").success
    assert_same_poses(node.track(*scans[3:6]), offline(scans[3:6]))


def test_save_map(rig, scans, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    node = rig.start()
    assert "no map yet" in node.trigger("save_map").message
    node.track(*scans[:3])
    assert node.trigger("save_map").success and node.trigger("save_map").success
    _, file = sorted(tmp_path.iterdir())
    assert_same_points(PointCloud.from_path(file).numpy(), odometry_after(scans[:3]).local_map())

    node.set("map_file", "site.pcd")
    answer = node.trigger("save_map").message
    assert answer.endswith(str(tmp_path / "site.pcd"))
    assert "sparse local map" in answer and "adaptive_odom_map/save_map" in answer
    node.set("map_file", "site.pcd/below_a_file.pcd")
    answer = node.trigger("save_map")
    assert not answer.success and "Could not write" in answer.message
    assert len(list(tmp_path.iterdir())) == 3


def test_two_nodes_share_an_executor(rig, scans, offline):
    front, rear = rig.start(robot="front"), rig.start(robot="rear")
    for index in range(3):
        front.track(scans[index])
        rear.track(scans[10 + 2 * index])
    assert_same_poses(front.odometry, offline(scans[:3]))
    assert_same_poses(rear.odometry, offline(scans[10:16:2]))
