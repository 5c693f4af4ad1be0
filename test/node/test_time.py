from dataclasses import replace

import numpy as np
import pytest
from ros_rig import assert_same_poses, pose_of, stamp_of


def test_without_point_times_the_stamp_is_the_headers_to_the_nanosecond(rig, scans):
    scan = replace(scans[0], stamp_ns=1_714_506_077_250_967_979, point_times=None)
    assert stamp_of(rig.start().track(scan)[0]) == scan.stamp_ns


def test_a_duplicate_or_late_scan_is_skipped(rig, scans, offline):
    node = rig.start(queue_size=100)
    node.track(*scans[:4])
    node.send(scans[3], scans[1])
    node.track(*scans[4:6])
    assert_same_poses(node.odometry, offline(scans[:6]))
    assert "is the same as the last scan's" in rig.log


def test_a_looped_bag_gives_the_same_poses_again(rig, scans, offline):
    node = rig.start()
    node.track(*scans[:13])
    assert_same_poses(node.track(*scans[:4]), offline(scans[:4]))
    assert "time jumped back by 1.2 s" in rig.log


@pytest.mark.parametrize("frame_id", ["lidar", "another_lidar"])
def test_a_short_loop_or_a_new_frame_restarts_after_a_few_scans(frame_id, rig, scans, offline):
    node = rig.start(queue_size=100)
    node.track(*scans[:8])
    again = [replace(scan, frame_id=frame_id) for scan in scans[:7]]
    node.send(*again[:4])
    assert_same_poses(node.track(*again[4:]), offline(again[4:]))
    assert node.odometry[-1].child_frame_id == frame_id


def test_a_gap_is_bridged(rig, drive, scans):
    *_, last = rig.start().track(*scans[:8], *scans[26:])
    truth = np.linalg.inv(drive[0][1]) @ drive[-1][1]
    np.testing.assert_allclose(pose_of(last), truth, atol=0.3)


def test_simulated_time_needs_no_clock(rig, scans):
    node = rig.start(use_sim_time=True)
    node.track(scans[0])
    assert node.report(lambda values: values["scans tracked"] == "1")["message"] == "Tracking"
