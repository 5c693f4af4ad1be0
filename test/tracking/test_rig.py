"""Several LiDARs as one sensor, against the true poses."""

import re
from dataclasses import replace

import numpy as np
import pytest
from lidar_rigs import (
    CORNERS,
    ENDS,
    MIXED,
    errors_of,
    placed,
    rig_tracker,
    scans_of,
    tracking,
)
from recorded import clouds, static_tf, write_ros2

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import invert, se3_log, transform_from, transform_points
from adaptive_odom.io.recording import open_recording
from adaptive_odom.tracking.recorded import RecordingTracker

STREET, ROOM = ("street", ENDS, 0.0, 8.0), ("planar", CORNERS, 1.0, 11.0)


def run(drive, errors=None, change=lambda scan: scan, seconds=np.inf):
    tracker, faults = rig_tracker(drive[1], errors)
    scans = scans_of(*drive)
    scans = [change(scan) for scan in scans if scan.stamp - scans[0].stamp < seconds]
    results = list(tracking(tracker, filter(None, scans)))
    return errors_of(drive[0], results), faults, tracker


@pytest.mark.parametrize("drive", [STREET, ROOM, ("planar", MIXED, 1.0, 5.0)])
def test_each_kind_of_rig_is_tracked_and_true_mounts_are_left_alone(drive):
    errors, faults, _ = run(drive)
    assert errors.max() < 0.05 and len(errors) == pytest.approx(10 * drive[3], abs=2)
    assert "LiDAR" not in faults.text and "mount" not in faults.text


@pytest.mark.parametrize(("lidar", "fault"), [(0, "blind"), (1, "silent")])
def test_the_other_carries_on(lidar, fault):
    start = scans_of(*STREET)[0].stamp

    def fail(scan):
        if scan.lidar == lidar and 2 < scan.stamp - start < 3.5:
            return replace(scan, points=0 * scan.points) if fault == "blind" else None
        return scan

    errors, faults, _ = run(STREET, change=fail, seconds=4.5)
    assert errors.max() < 0.1 and len(errors) >= 44
    assert f"on {ENDS[lidar].frame} from" in faults.text and f"It is {fault}" in faults.text


@pytest.mark.parametrize("in_base", [False, True])
def test_rays_keep_their_own_origins_whatever_frame_the_clouds_come_in(in_base):
    def to_base(scan):
        points = transform_points(ENDS[scan.lidar].mount, scan.points).astype(np.float32)
        return replace(scan, points=points, frame_id="base") if in_base else scan

    errors, _, tracker = run(STREET, change=to_base, seconds=1.0)
    points, origins = tracker.deskewed_points(), tracker.ray_origins()
    sizes = [len(scan.points) for scan in scans_of(*STREET) if scan.lidar == 0]
    assert points.shape == origins.shape and errors.max() < 0.02
    assert np.flatnonzero(np.diff(origins[:, 0])).item() + 1 in sizes
    true = [(tracker.path[-1][1] @ lidar.mount)[:3, 3] for lidar in ENDS]
    np.testing.assert_allclose(origins[[0, -1]], true, atol=0.1 if in_base else 1e-5)


@pytest.mark.parametrize(
    ("drive", "error", "size"),
    [
        (STREET, (0, 0.3), (0.3, 0)),
        (STREET, (0, 0, 0, 0, 0, 180), (0, 180)),
        (STREET, None, None),
        (ROOM, (0.15, 0, 0, 0, 0, 3), (0.15, 3)),
    ],
)
def test_a_wrong_or_missing_mount_is_reported_and_learned(drive, error, size):
    errors, faults, _ = run(
        drive, {"rear": error}, seconds=6.5 if error and drive is STREET else 20
    )
    text = faults["mount of rear"]
    if size:
        reported = re.search(
            r"disagrees with the scans by (\S+) m and (\S+) degrees", text
        ).groups()
        assert (np.abs(np.array(reported, float) - size) < (0.04, 0.4)).all()
    else:
        assert "is not on /tf_static" in text
    values = np.array(re.search(r"qw = (.*) in 'front'", text)[1].split(), float)
    front, rear = (lidar.mount for lidar in drive[1])
    off = se3_log(invert(rear) @ front @ transform_from(values[:3], values[3:]))
    assert np.abs(off[:3]).max() < 0.04 and np.degrees(np.abs(off[3:])).max() < 0.5
    assert errors.max() < 0.3


def test_a_mount_far_off_is_left_out_until_another_is_given():
    tracker, faults = rig_tracker(ENDS, {"rear": (0, 0, 0, 0, 0, 90)})
    results = tracking(tracker, scans_of(*STREET))
    next(tracked for tracked in results if len(tracked.scan.parts) == 1)
    assert re.search(r"turned by at least (8\d|9\d) degrees", faults.pop("mount of rear"))
    tracker.frames.links["rear"] = ("base", placed(*ENDS[1].place))
    assert [len(next(results).scan.parts) for _ in range(3)] == [2, 2, 2]
    assert "mount of rear" not in faults


def test_a_clock_that_is_a_little_off_is_not_taken_for_a_wrong_mount():
    def late(scan):
        return replace(scan, stamp_ns=scan.stamp_ns + 20_000_000 * scan.lidar)

    assert "mount" not in run(STREET, change=late)[1].text


@pytest.mark.parametrize("is_live", [True, False])
def test_a_map_that_a_reversed_lidar_spoiled_at_speed_is_given_up(is_live, tmp_path):
    tracker, _ = rig_tracker(ENDS, {"rear": (0, 0, 0, 0, 0, 180)})
    scans = scans_of(*STREET)[100:140]
    if is_live:
        results = list(tracking(tracker, scans))
    else:
        links = tracker.frames.links.items()
        messages = [m for frame, (base, mount) in links for m in static_tf(base, frame, mount)]
        messages += [m for scan in scans for m in clouds([scan], f"/{scan.frame_id}")]
        write_ros2(tmp_path / "bag", messages)
        recording = open_recording(tmp_path / "bag", topic="/front,/rear", base_frame="base")
        results = list(RecordingTracker(recording, Odometry(Config(device="cpu", threads=1))))
    restarts = [i for i, tracked in enumerate(results) if tracked.estimate.status == "started"]
    assert len(restarts) == 2 and restarts[1] < 12
    assert errors_of("street", results)[restarts[1] :].max() < 0.5
