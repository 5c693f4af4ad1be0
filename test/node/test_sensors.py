from dataclasses import replace

import numpy as np
import pytest
import rclpy
import sensor_msgs.msg
from cloud_layouts import LAYOUTS, pack
from ros_rig import assert_same_poses, end_of, stamp_of

from adaptive_odom.config import Config
from adaptive_odom.io.pointcloud import CloudDecoder
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.messages import scan_message
from adaptive_odom.ros.odometry.health import Health
from adaptive_odom.ros.odometry.scan_source import ScanSource
from adaptive_odom.scan import Scan

ROUNDING = 0.02  # m: a point time that rounds differently can change which points are matched


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_trajectory(name, rig, scans, offline):
    scans, layout = scans[:5], LAYOUTS[name]
    odometry = rig.start().track(*(pack(scan, layout, sensor_msgs.msg) for scan in scans))
    lateness = [stamp_of(m) - end_of(scan) for m, scan in zip(odometry, scans, strict=True)]
    assert np.abs(lateness).max() < 2000
    if not layout.unit:
        scans = [replace(scan, stamp_ns=end_of(scan), point_times=None) for scan in scans]
    assert_same_poses(odometry, offline(scans), ROUNDING)
    assert rig.log.count("Deskew is off") == (0 if layout.unit else 1)


def test_livox_custom_messages(rig, scans, offline):
    livox = pytest.importorskip("livox_ros_driver2.msg")
    scans = [replace(s, points=s.points[::5], point_times=s.point_times[::5]) for s in scans[:3]]
    node = rig.start()
    node.scans = node.connect(livox.CustomMsg)
    rig.wait_for_log("(CustomMsg, reliable)")
    for scan in scans:
        start = float(scan.point_times.min())
        points = [
            livox.CustomPoint(offset_time=round((time - start) * 1e9), x=x, y=y, z=z)
            for time, (x, y, z) in zip(scan.point_times.tolist(), scan.points.tolist(), strict=True)
        ]
        timebase = scan.stamp_ns + round(start * 1e9)
        node.track(
            livox.CustomMsg(header=scan_message(scan).header, timebase=timebase, points=points)
        )
    assert_same_poses(node.odometry, offline(scans), ROUNDING)


def test_a_livox_is_found_under_an_executor_with_several_threads(rig, request):
    livox = pytest.importorskip("livox_ros_driver2.msg")
    node = rclpy.create_node("reader", namespace=rig.namespace, context=rig.executor.context)
    request.addfinalizer(node.destroy_node)
    source = ScanSource(node, "points", NodeConfig(), Health(node.get_logger()), pytest.fail)
    publisher = rig.peer.create_publisher(livox.CustomMsg, "points", 1)
    rig.wait(lambda: node.count_publishers("points"))
    with next(node.subscriptions).handle:  # such an executor holds it while the timer runs
        source.poll(NodeConfig())
    source.poll(NodeConfig())
    rig.wait(publisher.get_subscription_count)


def test_bad_clouds_get_throttled_warnings_and_change_nothing(rig, scans, offline):
    node = rig.start(queue_size=100)
    node.track(*scans[:3])
    empty = scan_message(replace(scans[3], points=np.empty((0, 3)), point_times=None))
    all_nan = replace(scans[3], points=np.full_like(scans[3].points, np.nan))
    blank = replace(all_nan, stamp_ns=0)
    fieldless, cut_short = scan_message(scans[3]), scan_message(scans[3])
    fieldless.fields, cut_short.height = [], 2
    node.send(*[empty, all_nan, blank, fieldless, cut_short] * 6)
    node.track(*scans[3:5])
    assert_same_poses(node.odometry, offline(scans[:5]))
    for cause in ("is empty", "finite", "has no fields", "cut short"):
        assert 1 <= rig.log.count(cause) < 6, rig.log


def test_damaged_messages_never_stop_the_node(rig, scans):
    node, random = rig.start(queue_size=100), np.random.default_rng(0)
    few = replace(scans[0], points=scans[0].points[::20], point_times=scans[0].point_times[::20])
    for index, layout in enumerate(LAYOUTS.values()):
        message = pack(replace(few, stamp_ns=few.stamp_ns + index * 10**8), layout, sensor_msgs.msg)
        field = message.fields[random.integers(len(message.fields))]
        owner, member = [
            *((message, name) for name in ("height", "width", "point_step", "row_step")),
            *((field, name) for name in ("offset", "count")),
        ][index % 6]
        setattr(owner, member, int(random.choice([0, 1, 7, 13, 2**32 - 1])))
        data = np.frombuffer(message.data, np.uint8)
        data[random.integers(len(data), size=2000)] = random.integers(256, size=2000)
        node.send(message)
    # The first sound scan may inherit the unit of the last layout's point times.
    first, last = (replace(scan, stamp_ns=scan.stamp_ns + 10**10) for scan in scans[1:3])
    node.send(first, last)
    rig.wait(lambda: node.odometry and abs(stamp_of(node.odometry[-1]) - end_of(last)) < 2000)


@pytest.mark.parametrize("count", [0, 1, 100])
def test_sensor_msgs_py_builds_the_cloud_that_we_would(count, monkeypatch):
    pytest.importorskip("sensor_msgs_py")
    scan = Scan(np.arange(3.0 * count).reshape(-1, 3), 0, np.ones(count))
    theirs = scan_message(scan)
    monkeypatch.setattr("adaptive_odom.ros.messages.create_cloud", None)
    assert theirs == scan_message(scan)


def test_sensor_msgs_py_reads_clouds_as_we_do(scans):
    theirs = pytest.importorskip("sensor_msgs_py.point_cloud2")
    for message in (scan_message(scans[0]), pack(scans[0], LAYOUTS["hesai"], sensor_msgs.msg)):
        records = theirs.read_points(message, ["x", "y", "z"])
        ours = CloudDecoder(Config(), pytest.fail).decode(message).points
        np.testing.assert_array_equal(ours, np.column_stack([records[axis] for axis in "xyz"]))
