from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import se3_exp
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.recording import Recording
from adaptive_odom.scan import ImuSample, Scan
from adaptive_odom.tracking.recorded import MOST_HELD_SCANS, RecordingTracker


class Listed(Recording):
    def __init__(self, messages, links=()):
        super().__init__(Path("listed"), None, None)
        self._listed, self._frames = messages, StaticFrames()
        self._frames.links.update(links)
        self.scans_read = 0

    def messages(self):
        for message in self._listed:
            if isinstance(message, Exception):
                raise message
            self.scans_read += isinstance(message, Scan)
            yield message

    def static_frames(self):
        return self._frames

    def find_reference(self):
        pass

    def _read(self):
        return (message for message in self.messages() if isinstance(message, Scan))


def tracker(recording):
    return RecordingTracker(recording, Odometry(Config(device="cpu", threads=1)))


def shifted_imu(messages, shift_ns):
    return [
        replace(m, stamp_ns=m.stamp_ns + shift_ns) if isinstance(m, ImuSample) else m
        for m in messages
    ]


def test_scans_and_samples_share_one_origin_to_the_nanosecond(messages, calls):
    messages = shifted_imu(messages, 7)
    list(tracker(Listed(messages)))
    origin_ns = next(m.stamp_ns for m in messages if isinstance(m, Scan))
    for name, kind in (("register", Scan), ("add_imu", ImuSample)):
        given = [round(1e9 * stamp) for method, stamp in calls if method == name]
        assert given == [m.stamp_ns - origin_ns for m in messages if isinstance(m, kind)]


def test_a_scan_waits_for_samples_that_were_recorded_after_it(messages, calls):
    late = sorted(messages, key=lambda m: m.stamp_ns + 400_000_000 * (not isinstance(m, Scan)))
    head_start = [m for m in late if not isinstance(m, Scan)][:5]  # tells that there are sensors
    late = [*head_start, *(m for m in late if all(m is not early for early in head_start))]
    list(tracker(Listed(late)))
    newest = {}
    for method, stamp in calls:
        newest[method] = stamp
        if method == "register":
            assert min(newest["add_imu"], newest["add_wheel_twist"]) > stamp + 0.099


@pytest.mark.parametrize("shift_ns", [-(10**18), 10**12], ids=["behind", "ahead"])
def test_a_foreign_clock_holds_few_scans_and_reaches_the_estimator(messages, calls, shift_ns):
    recording = Listed(shifted_imu(messages, shift_ns))
    ahead = [recording.scans_read - done for done, _ in enumerate(tracker(recording), 1)]
    assert len(ahead) == 14 and max(ahead) <= MOST_HELD_SCANS
    assert sum(method == "add_imu" for method, _ in calls) == 281


def test_the_scans_before_a_fault_keep_their_poses(messages):
    tracked = []
    with pytest.raises(OSError, match="gone"):
        tracked.extend(tracker(Listed([*messages, OSError("gone")])))
    assert len(tracked) == 14


def test_a_second_lap_goes_on_from_the_last_pose_with_its_own_samples(messages):
    recording = Listed(messages * 2)
    poses = np.array([tracked.estimate.pose for tracked in tracker(recording)])
    assert np.linalg.norm(poses[13, :3, 3]) > 0.1
    np.testing.assert_allclose(poses[14:], poses[13] @ poses[:14], atol=2e-3)
    assert any("jumps back at scan 14" in warning for warning in recording.warnings)


def test_mounts_come_from_the_static_frames_once(messages, calls):
    T_base_lidar, T_lidar_imu = (se3_exp(np.array([x, 0, 1, 0, 0, x])) for x in (0.2, 1.5))
    links = {"lidar": ("base_link", T_base_lidar), "imu": ("lidar", T_lidar_imu)}
    recording = Listed(messages, links)
    list(tracker(recording))
    (imu,), (wheels,) = ([m for n, m in calls if n == f"set_{s}_mount"] for s in ("imu", "wheel"))
    np.testing.assert_allclose(imu, T_lidar_imu, atol=1e-12)
    np.testing.assert_allclose(wheels @ T_base_lidar, np.eye(4), atol=1e-12)
    assert recording.warnings == []


def test_wheels_without_a_mount_get_a_warning(messages):
    next(iter(tracker(recording := Listed(messages))))
    (warning,) = recording.warnings
    assert "'base_link'" in warning and "'lidar'" in warning
