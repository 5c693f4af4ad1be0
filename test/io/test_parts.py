"""A part of a recording, and several LiDARs of one bag."""

from dataclasses import replace

import numpy as np
import pytest
from recorded import (
    PERIOD_NS,
    ROS2,
    START_NS,
    assert_same_scans,
    clouds,
    random_scans,
    winding_poses,
    write_ros2,
)

from adaptive_odom.io.bag.writer import imu_message
from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.trajectory_file import kitti_line
from adaptive_odom.scan import ImuSample

FRONT = random_scans(12, points=20)
REAR = [replace(s, stamp_ns=s.stamp_ns + 50, points=-s.points, frame_id="rear") for s in FRONT]


@pytest.fixture
def bag(tmp_path):
    messages = []
    for front, rear in zip(FRONT, REAR, strict=True):
        sample = imu_message(ROS2.types, ImuSample(front.stamp_ns, np.zeros(3), np.ones(3)))
        messages += [("/imu", sample), *clouds([front], "/front"), *clouds([rear], "/rear")]
    return write_ros2(tmp_path / "bag", messages)


def test_each_scan_of_several_lidars_says_whose_it_is(bag):
    recording = open_recording(bag, "rear, /front")
    assert (recording.topic, recording.sensor_frame) == ("/rear,/front", "rear")
    assert_same_scans((scan for scan in recording if scan.lidar == 0), REAR)
    assert_same_scans((scan for scan in recording if scan.lidar == 1), FRONT)
    assert [scan.frame_id for scan in recording][:2] == ["lidar", "rear"]


def test_several_lidars_need_a_bag_that_has_them(bag, tmp_path):
    with pytest.raises(ValueError, match="no clouds on '/reer'; did you mean '/rear'"):
        open_recording(bag, "/front,/reer")
    with pytest.raises(ValueError, match="leave --rate out"):
        open_recording(bag, "/front,/rear", rate=10)
    write_cloud(tmp_path / "0.pcd", FRONT[0].points)
    with pytest.raises(ValueError, match="only from a bag"):
        open_recording(tmp_path / "0.pcd", "/front,/rear")


def test_a_part_of_a_bag_has_the_other_lidars_scans_and_the_samples_around_it(bag):
    recording = open_recording(bag, "/front,/rear", first=5, last=7)
    assert recording.scan_count == 3
    assert_same_scans((scan for scan in recording if scan.lidar == 0), FRONT[5:8])
    assert_same_scans((scan for scan in recording if scan.lidar == 1), REAR[4:8])
    stamps = [m.stamp_ns for m in recording.messages() if isinstance(m, ImuSample)]
    assert [(stamp - START_NS) // PERIOD_NS for stamp in stamps] == list(range(2, 11))


def test_a_part_of_a_folder_keeps_its_times_and_its_rows_of_the_reference(tmp_path):
    for number, scan in enumerate(FRONT):
        write_cloud(tmp_path / f"{number}.pcd", scan.points)
    (tmp_path / "poses.txt").write_text("".join(map(kitti_line, winding_poses(12))))
    recording = open_recording(tmp_path, first=10, last=99)
    assert [scan.stamp for scan in recording] == [1.0, 1.1] and recording.scan_count == 2
    np.testing.assert_array_equal(next(iter(recording)).points, FRONT[10].points)
    np.testing.assert_allclose(recording.reference.poses, winding_poses(12)[10:], atol=1e-7)


@pytest.mark.parametrize(
    ("part", "cause"),
    [({"first": 12}, "scans 0 to 11"), ({"first": -1}, "0 to 11"), ({"last": -1}, "before scan 0")],
)
def test_a_part_that_is_not_there_is_refused(bag, part, cause):
    with pytest.raises(ValueError, match=cause):
        open_recording(bag, "/front", **part)
