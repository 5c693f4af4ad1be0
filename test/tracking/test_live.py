import logging
import threading
from dataclasses import replace

import numpy as np
import pytest

from adaptive_odom.geometry import invert, se3_exp
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.scan import ImuSample, Scan
from adaptive_odom.simulation.inertial import Imu
from adaptive_odom.tracking import live
from adaptive_odom.tracking.live import LiveTracker


class Faults(dict):
    logger = logging.getLogger(__name__)
    warn = error = skip = dict.__setitem__

    def clear(self, kind):
        self.pop(kind, None)


def live_tracker(faults=None, **settings):
    config = NodeConfig(device="cpu", threads=1, **settings)
    tracker = LiveTracker(config, Faults() if faults is None else faults)
    tracker.frames.links["imu"] = ("lidar", Imu().T_lidar_imu)
    return tracker


def arrivals(tracker, messages):
    for message in messages:
        if isinstance(message, Scan):
            yield tracker.receive(message)
        elif isinstance(message, ImuSample):
            tracker.add(message)


def first_sweep(messages):
    scan = next(m for m in messages if isinstance(m, Scan))
    return scan, [m for m in messages if isinstance(m, ImuSample)][:21]


def waiting(tracker, arrival):
    thread = threading.Thread(target=tracker.wait_for_imu, args=[arrival], daemon=True)
    thread.start()
    return thread


def ends(thread):
    thread.join(30)
    return not thread.is_alive()


@pytest.fixture
def patient(monkeypatch):
    """Any wait that begins would outlast the test, so no test depends on the machine's speed."""
    monkeypatch.setattr(live, "IMU_PATIENCE", 600.0)


def test_a_scan_waits_until_the_imu_covers_its_sweep(messages, patient):
    tracker, (scan, samples) = live_tracker(), first_sweep(messages)
    list(arrivals(tracker, samples[:15]))
    thread = waiting(tracker, tracker.receive(scan))
    thread.join(0.05)
    assert thread.is_alive()
    list(arrivals(tracker, samples[15:]))
    assert ends(thread)


@pytest.mark.parametrize("imu", ["absent", "silent", "foreign", "punctual"])
def test_no_wait_begins_that_cannot_help(messages, patient, imu):
    tracker, (scan, samples) = live_tracker(), first_sweep(messages)
    before = {
        "absent": [],
        "silent": [*samples[:15], scan],
        "foreign": [replace(samples[0], stamp_ns=5)],
        "punctual": samples,
    }
    list(arrivals(tracker, before[imu]))
    assert ends(waiting(tracker, tracker.receive(scan)))


def test_a_late_imu_is_given_up_on(messages):
    tracker, (scan, samples) = live_tracker(), first_sweep(messages)
    *_, arrival = arrivals(tracker, [*samples[:15], scan])
    assert live.IMU_PATIENCE <= 0.05 and ends(waiting(tracker, arrival))
    assert tracker.track(arrival).estimate.status == "started"


def test_behind_a_backlog_the_estimator_gets_no_samples_from_far_ahead(messages, calls):
    tracker = live_tracker()
    tracker.track(list(arrivals(tracker, messages))[0])  # noqa: RUF015 - all must have arrived
    last = dict(calls)
    assert 0.1 <= last["add_imu"] - last["register"] <= 0.351


def test_a_looped_bag_gives_the_same_poses_again(messages):
    tracker = live_tracker(faults := Faults())
    poses = [tracker.track(arrival).estimate.pose for arrival in arrivals(tracker, messages * 2)]
    np.testing.assert_allclose(poses[14:], poses[:14], atol=1e-9)
    assert "jumped back" in faults["restart"]


def test_a_prediction_meets_the_next_pose_of_the_base(messages):
    tracker, predictor, met = live_tracker(base_frame="base"), None, []
    tracker.frames.links["lidar"] = ("base", se3_exp(np.array([1.0, 0.5, 2.0, 0.1, 0.2, 2.0])))
    for message in messages:
        if isinstance(message, ImuSample):
            tracker.add(message)
            assert predictor is None or predictor.advance(message)
        elif isinstance(message, Scan):
            tracked = tracker.track(tracker.receive(message))
            met += [(predictor.prediction(), tracked)] if predictor else []
            predictor = tracker.predictor()
    predicted, tracked = met[-1]
    assert predicted.frame_id == "base"
    assert predicted.stamp_ns == pytest.approx(tracked.stamp_ns, abs=30_000_000)
    np.testing.assert_allclose(predicted.pose, tracked.estimate.pose, atol=0.05)
    np.testing.assert_allclose(predicted.twist, tracked.estimate.twist, atol=0.2)
    assert np.linalg.norm(predicted.twist[:3]) > 1


@pytest.mark.parametrize("level_frame", [False, True])
def test_a_level_frame_has_z_up_however_the_base_leans(messages, scene, level_frame):
    tracker = live_tracker(base_frame="base", level_frame=level_frame)
    T_base_lidar = se3_exp(np.array([1.0, 0, 1.5, 0.5, 0, 0]))  # so the base leans by 0.5 rad
    tracker.frames.links["lidar"] = ("base", T_base_lidar)
    first, *_, last = map(tracker.track, arrivals(tracker, messages))
    np.testing.assert_allclose(first.estimate.pose[:3, 3], 0, atol=1e-9)
    T_odom_world = last.T_odom_sensor @ invert(scene.scan(13)[1])
    assert np.arccos(T_odom_world[2, 2]) == pytest.approx(0 if level_frame else 0.5, abs=0.15)
