import re

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import QoSProfile, ReliabilityPolicy
from ros_rig import assert_same_poses, pose_of
from sensor_msgs.msg import Image, LaserScan, PointCloud2

from adaptive_odom.ros.messages import header_of, scan_message

RELIABLE, BEST_EFFORT = ReliabilityPolicy.RELIABLE, ReliabilityPolicy.BEST_EFFORT


def driver(rig, topic="points", reliability=RELIABLE):
    qos = QoSProfile(depth=5, reliability=reliability)
    return rig.peer.create_publisher(PointCloud2, topic, qos)


def publish_until_tracked(rig, node, publisher, scan):
    """A best-effort message may be lost while the two sides match."""
    message, count = scan_message(scan), len(node.odometry)
    timer = rig.peer.create_timer(0.05, lambda: publisher.publish(message))
    rig.wait(lambda: len(node.odometry) > count)
    timer.cancel()


def requested(node):
    topic = node.node.resolve_topic_name("points")
    return [s.qos_profile.reliability for s in node.node.subscriptions if s.topic_name == topic]


@pytest.mark.parametrize("driver_first", [True, False])
@pytest.mark.parametrize("offered", [RELIABLE, BEST_EFFORT])
def test_qos_follows_the_publisher(offered, driver_first, rig, scans):
    publisher = driver(rig, reliability=offered) if driver_first else None
    node = rig.start()
    publish_until_tracked(rig, node, publisher or driver(rig, reliability=offered), scans[0])
    assert requested(node) == [offered]


def test_qos_follows_a_change_of_driver(rig, scans):
    node = rig.start()
    for scan, offered in zip(scans, [BEST_EFFORT, RELIABLE], strict=False):
        publisher = driver(rig, reliability=offered)
        rig.wait(lambda offered=offered: requested(node) == [offered])
        publish_until_tracked(rig, node, publisher, scan)
        rig.peer.destroy_publisher(publisher)


def test_the_parameter_overrides_the_publisher(rig, scans):
    publisher = driver(rig)
    node = rig.start(reliability="best_effort")
    publish_until_tracked(rig, node, publisher, scans[0])
    node.report(lambda values: values["scans tracked"] == "1")
    assert requested(node) == [BEST_EFFORT]


def test_silence_is_explained(rig):
    driver(rig, "left"), driver(rig, "right", BEST_EFFORT)
    rig.peer.create_publisher(Image, "flat", 1)
    here = rig.namespace
    causes = {
        "nothing publishes it": rig.start(robot="a", silence_timeout=0.1),
        "its publisher is best effort": rig.start(
            robot="b", silence_timeout=0.1, topic=f"{here}/right", reliability="reliable"
        ),
        "nothing arrives": rig.start(robot="c", silence_timeout=0.1, topic=f"{here}/left"),
        "Image, which is no point cloud": rig.start(
            robot="d", silence_timeout=0.1, topic=f"{here}/flat"
        ),
    }
    for cause, node in causes.items():
        ending = f"{cause}.* Cloud topics in sight: {here}/left, {here}/right$"
        report = node.report(lambda values, ending=ending: re.search(ending, values["message"]))
        assert report["level"] == DiagnosticStatus.ERROR
    rig.wait_for_log(f"No scans on {here}/a/points")


def test_the_only_cloud_topic_is_taken_unless_one_was_named(rig, scans):
    publisher = driver(rig, "velodyne_points", BEST_EFFORT)
    named = rig.start(robot="named", topic="other")
    remapped = rig.start("-r", "points:=other", robot="remapped")
    free = rig.start()
    publish_until_tracked(rig, free, publisher, scans[0])
    assert publisher.get_subscription_count() == 1
    assert not named.odometry and not remapped.odometry


def test_the_lidar_of_a_twin_in_another_namespace_is_left_alone(rig, scans):
    served, waiting = rig.start(robot="one"), rig.start(robot="two", silence_timeout=2.5)
    served.track(scans[0])
    report = waiting.report(lambda values: f"{rig.namespace}/one/points" in values["message"])
    assert report["message"].startswith(f"No scans on {rig.namespace}/two/points")


def test_overload_takes_the_newest_scan_and_keeps_answering(rig, drive, scans):
    node = rig.start()
    node.track(*scans[:6])
    release = node.hold_up()
    node.send(*scans[6:27])
    report = node.report(lambda values: values["scans received"] == "27")
    assert (report["scans dropped"], report["level"]) == ("20", DiagnosticStatus.WARN)
    assert node.set("kernel_scale", 0.2).successful
    release.set()
    rig.wait(lambda: len(node.odometry) == 7)
    truth = np.linalg.inv(drive[0][1]) @ drive[26][1]
    np.testing.assert_allclose(pose_of(node.odometry[-1]), truth, atol=0.3)


def test_a_queue_keeps_every_scan_and_services_pass_it(rig, scans, offline):
    node = rig.start(queue_size=100)
    release = node.hold_up()
    node.send(*scans[:12])
    assert node.report(lambda values: values["scans received"] == "12")["scans dropped"] == "0"
    tracked_by_then = []
    node.node._worker.interject(lambda: tracked_by_then.append(node.node._health.counts["tracked"]))
    release.set()
    rig.wait(lambda: len(node.odometry) == 12)
    assert tracked_by_then == [0]
    assert_same_poses(node.odometry, offline(scans[:12]))


def laser_scan(number):
    """A room of 8 by 6 m with a pillar's shadow, seen from 2 cm further along x each time."""
    angles = np.linspace(-np.pi, np.pi, 720, endpoint=False) + 1e-3
    x, y, along_x, along_y = 0.02 * number, 0.5, np.cos(angles), np.sin(angles)
    ranges = np.minimum((4 * np.sign(along_x) - x) / along_x, (3 * np.sign(along_y) - y) / along_y)
    ranges[100:110] = np.inf
    return LaserScan(
        header=header_of(10**9 + number * 10**8, "laser"),
        angle_min=angles[0],
        angle_max=angles[-1],
        angle_increment=angles[1] - angles[0],
        range_min=0.1,
        range_max=30.0,
        ranges=ranges.tolist(),
    )


def test_a_lone_2d_laser_is_tracked_and_gives_way_to_a_lidar(rig, scans):
    node = rig.start(queue_size=100)
    node.scans = node.connect(LaserScan, "scan")
    *_, last = node.track(*map(laser_scan, range(10)))
    np.testing.assert_allclose(pose_of(last)[:3, 3], [0.18, 0, 0], atol=0.02)
    node.scans = node.connect(topic="velodyne_points")
    node.send(*scans[:5])
    rig.wait(lambda: node.odometry[-1].child_frame_id == "lidar")
