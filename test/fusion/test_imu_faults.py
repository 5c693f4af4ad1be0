"""A bad IMU is no worse than none, is named as such, and is taken up again when it recovers."""

import functools

import numpy as np
import pytest
from aided_drives import START, follow, imu_rows, sparse

from adaptive_odom.simulation.inertial import Imu
from adaptive_odom.simulation.scenes import build_scene

SCANS, FAULT = 110, (3.0, 6.0)  # seconds
SCENE = sparse(build_scene("swung_hall"))
GYRO, ACCEL = slice(1, 4), slice(4, 7)


@functools.cache
def good_rows(seed=0):
    return imu_rows(build_scene("swung_hall", seed), Imu(), SCANS)


@functools.cache
def unaided():
    return follow(SCENE, SCANS)


def changed(columns, change):
    def fault(rows):
        rows[:, columns] = change(rows[:, columns])

    return fault


def from_another_robot(rows):
    rows[:, 1:] = good_rows(1)[: len(rows), 1:]


def spikes(rows):
    rows[::131, 1:] += 30.0


def bursts(rows):
    rows[:, 0] = rows[np.arange(len(rows)) // 4 * 4, 0]


def shuffled(rows):
    rows[:] = rows[
        np.argsort(np.arange(len(rows)) + np.random.default_rng(0).uniform(0, 6, len(rows)))
    ]


# The fault, and words of its cause; none where the IMU stays of use.
FAULTS = {
    "nan": (changed(2, lambda _: np.nan), "not finite"),
    "foreign clock": (changed(0, lambda stamps: stamps - 1e9), "one clock"),
    "saturated": (changed(GYRO, lambda rates: rates.clip(-1.0, 1.0)), "saturated"),
    "another robot's": (from_another_robot, "disagree"),
    "frozen": (changed(slice(1, 7), lambda readings: readings[0]), "disagree"),
    "left-handed": (changed(3, np.negative), "disagree"),
    "no gravity": (changed(ACCEL, lambda forces: forces - forces.mean(axis=0)), "only the gyro"),
    "absurd": (changed(slice(1, 7), lambda readings: readings * 1e4), "beyond"),
    "spikes": (spikes, ""),
    "repeated stamps": (bursts, ""),
    "disorder": (shuffled, ""),
}


def trace_with(fault, span):
    rows = good_rows().copy()
    first, last = rows[:, 0].searchsorted(START + np.array(span))
    fault(rows[first:last])
    return follow(SCENE, SCANS, rows, T_lidar_imu=Imu().T_lidar_imu)


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_that_comes_and_goes(name):
    fault, cause = FAULTS[name]
    trace, during = trace_with(fault, FAULT), slice(28, 62)
    assert (trace.rms(during) < 1.1 * unaided().rms(during)).all()
    if cause:
        assert any(state.faulty and cause in state.message for state in trace.imu[during])
    assert trace.imu[-1].used
    assert not trace.imu[-1].faulty


@pytest.mark.parametrize("name", ["nan", "foreign clock", "another robot's", "no gravity"])
def test_a_fault_from_the_start(name):
    fault, cause = FAULTS[name]
    trace = trace_with(fault, (-1.0, 99.0))
    assert (trace.rms() < 1.1 * unaided().rms()).all()
    assert all(state.faulty and cause in state.message for state in trace.imu[20:])


def test_the_gyro_is_still_used_when_gravity_has_been_removed():
    trace = trace_with(FAULTS["no gravity"][0], (-1.0, 99.0))
    assert trace.imu[-1].used
    assert trace.rms()[1] < 0.7 * unaided().rms()[1]


def test_after_a_dropout_it_is_used_at_once():
    def silent(rows):  # the last sample, over and over
        rows[:] = rows[0]

    trace = trace_with(silent, (3.0, 4.5))
    assert not any(state.used for state in trace.imu[32:42])
    assert all(state.used for state in trace.imu[46:])


def test_a_step_of_the_clock_is_followed():
    trace = trace_with(changed(0, lambda stamps: stamps + 0.1), (3.0, 99.0))
    assert trace.imu[-1].used
    assert trace.imu[-1].clock_offset == pytest.approx(0.1, abs=0.003)
