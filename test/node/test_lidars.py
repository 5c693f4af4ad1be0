"""Several LiDARs on one node, over DDS."""

from dataclasses import replace

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from lidar_rigs import ENDS, MIXED, rig_tracker, scans_of, tracking, true_poses
from rclpy.qos import qos_profile_sensor_data
from ros_rig import assert_same_poses, pose_of, stamp_of
from sensor_msgs.msg import LaserScan, PointCloud2

from adaptive_odom.ros.messages import (
    LATCHED,
    TFMessage,
    header_of,
    scan_message,
    transform_message,
)
from adaptive_odom.ros.scan_status import ray_origins, read_status

pytestmark = pytest.mark.skipif(not TFMessage, reason="no tf2_msgs")
STREET = ("street", ENDS, 1.0, 2.0)


def start(rig, lidars, mounted=2):
    links = [transform_message(header_of(0, "base"), one.frame, one.mount) for one in lidars]
    static = rig.peer.create_publisher(TFMessage, "/tf_static", LATCHED)
    static.publish(TFMessage(transforms=links[:mounted]))
    node = rig.start(topic="front, rear", base_frame="base", queue_size=100)
    node.wait_for_mount(*(lidar.frame for lidar in lidars[:mounted]))
    return node, lambda: static.publish(TFMessage(transforms=links))


def deliver(rig, node, publishers, scans, messages_of=(scan_message, scan_message)):
    """One by one, so that they arrive in order. Returns once all poses have been published."""
    health, worker = node.node._health, node.node._worker
    for scan in scans:
        received = health.counts["received"]
        publishers[scan.lidar].publish(messages_of[scan.lidar](scan))
        rig.wait(lambda received=received: health.counts["received"] > received)
    node.get("topic")  # the executor has handed the last scan on
    rig.wait(lambda: not worker.waiting() and len(node.odometry) == health.counts["tracked"])


def laser_message(scan):
    """Of the simulator's 2D laser, whose misses are left out of its cloud."""
    first, step = np.radians(-135.0), np.radians(0.25)
    angles = np.arctan2(scan.points[:, 1], scan.points[:, 0])
    first += np.median((angles - first + step / 2) % step - step / 2)
    ranges = np.full(1081, np.inf)
    ranges[np.round((angles - first) / step).astype(int)] = np.linalg.norm(scan.points, axis=1)
    return LaserScan(
        header=header_of(scan.stamp_ns + round(1e9 * np.median(scan.point_times)), scan.frame_id),
        angle_min=float(first),
        angle_increment=float(step),
        range_max=30.0,
        ranges=ranges.tolist(),
    )


def test_two_lidars_give_one_pose_and_a_mapper_the_origin_of_each_ray(rig):
    node, _ = start(rig, ENDS)
    clouds = node.listen(PointCloud2, "~/deskewed_points")
    statuses = node.listen(DiagnosticArray, "~/status")
    publishers = [node.connect(topic="front"), node.connect(topic="rear")]
    scans = scans_of(*STREET)[:16]
    deliver(rig, node, publishers, scans)
    offline = [tracked.estimate for tracked in tracking(rig_tracker(ENDS)[0], scans)]
    assert len(offline) == 8
    assert_same_poses(node.odometry, offline, 0.01)
    rig.wait(lambda: len(clouds) == len(statuses) == 8)
    origins = ray_origins(read_status(statuses[-1]), clouds[-1])
    true = [(pose_of(node.odometry[-1]) @ lidar.mount)[:3, 3] for lidar in ENDS]
    np.testing.assert_allclose(origins[[0, -1]], true, atol=1e-4)
    assert len(origins) == clouds[-1].width > 5000
    report = node.report(lambda values: values["scans tracked"] == "8")
    assert report["scans dropped"] == "0" and "LiDAR" not in report["message"]


@pytest.mark.parametrize("fault", ["silent", "blind"])
def test_one_that_fails_is_a_warning_and_the_other_carries_on(fault, rig):
    node, _ = start(rig, ENDS)
    publishers = [node.connect(topic="front"), node.connect(topic="rear")]
    early, late = scans_of(*STREET)[:10], scans_of(*STREET)[10:]
    late = [replace(s, points=s.points * np.nan) if s.lidar == 0 else s for s in late]
    deliver(rig, node, publishers, early + [s for s in late if s.lidar or fault == "blind"])
    report = node.report(lambda values: f"It is {fault}" in values["message"])
    assert report["level"] == DiagnosticStatus.WARN and "LiDAR on front" in report["message"]
    assert len(node.odometry) == 20 and "ERROR" not in rig.log
    true = true_poses("street", [stamp_of(message) for message in node.odometry])
    np.testing.assert_allclose(pose_of(node.odometry[-1]), true[-1], atol=0.1)


def test_a_2d_laser_joins_a_3d_lidar_once_its_mount_is_there(rig):
    lidars = MIXED[::-1]
    node, publish_all_mounts = start(rig, lidars, mounted=1)
    statuses = node.listen(DiagnosticArray, "~/status")
    laser = node.connect(LaserScan, "front", qos_profile_sensor_data)
    publishers, scans = [laser, node.connect(topic="rear")], scans_of("planar", MIXED, 2.0, 1.5)
    deliver(rig, node, publishers, scans[:24], (laser_message, scan_message))
    assert "is left out until /tf_static joins its frame 'front'" in rig.log
    publish_all_mounts()
    node.wait_for_mount("front")
    deliver(rig, node, publishers, scans[24:], (laser_message, scan_message))
    rig.wait(lambda: len(statuses) == len(node.odometry))
    assert [len(read_status(statuses[index]).origins) > 1 for index in (2, -1)] == [False, True]
    true = true_poses("planar", [stamp_of(message) for message in node.odometry])
    np.testing.assert_allclose(pose_of(node.odometry[-1]), true[-1], atol=0.05)


def test_one_topic_under_two_names_is_refused(rig):
    with pytest.raises(ValueError, match="names a LiDAR twice"):
        rig.start(topic=f"front,{rig.namespace}/front")
