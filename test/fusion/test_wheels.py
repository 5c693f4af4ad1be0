"""The wheels carry the pose along an axis that the scans do not show."""

from dataclasses import replace

import numpy as np
import pytest
from ideal_scans import SEEING, START, follow, imu_rows, wheel_rows

from adaptive_odom.simulation.inertial import Imu, Wheels
from adaptive_odom.simulation.motion import Drive, Pace, Road
from adaptive_odom.simulation.scenes import build_scene

SCANS, ENTRANCE = 120, 40
PACE = Pace((0, 8), (3, 15), (5, 15), (8, 7), (11, 12))
BLIND_WAY = PACE.distance_at(SCANS / 10) - PACE.distance_at(ENTRANCE / 10)


@pytest.fixture(scope="module")
def scene():
    tunnel, drive = build_scene("tunnel"), Drive(Road(), PACE, 0.0, np.random.default_rng(0))
    return replace(tunnel, motion=lambda times: drive(times) @ tunnel.T_base_sensor)


def through_tunnel(scene, wheels=(), **options):
    def blind(number):
        along = scene.motion(np.array([(number + 1) / 10]))[0, 0, :3]
        return np.r_[along, 0, 0, 0][None] if number >= ENTRANCE else SEEING

    return follow(scene, SCANS, wheels=wheels, blind=blind, **options)


def percent_off(trace):
    return 100 * np.linalg.norm(trace.errors[-1][:3]) / BLIND_WAY


@pytest.mark.parametrize("scale", [0.9, 1.03, 1 / 3.6], ids=["small", "large", "km/h"])
def test_the_scale_is_learned_and_carries_the_pose(scene, scale):
    trace = through_tunnel(scene, wheel_rows(scene, Wheels(scale=scale), SCANS))
    assert trace.wheels[-1].used
    assert trace.wheels[-1].scale == pytest.approx(scale, rel=0.003)
    assert percent_off(trace) < 0.5 < 10 < percent_off(through_tunnel(scene))


def test_the_covariance_covers_the_error(scene):
    trace = through_tunnel(scene, wheel_rows(scene, Wheels(), SCANS))
    deviation = np.sqrt(trace.motions[-1].covariance[:3, :3].trace())
    assert np.linalg.norm(trace.errors[-1][:3]) < 2 * deviation < 0.01 * BLIND_WAY


@pytest.mark.parametrize("begin", [2.0, 6.0], ids=["seeing", "blind"])
@pytest.mark.parametrize("with_imu", [False, True])
def test_spinning_wheels_are_ignored(scene, begin, with_imu):
    rows = wheel_rows(scene, Wheels(), SCANS)
    rows[np.abs(rows[:, 0] - START - begin - 0.25) < 0.25, 1] *= 1.5
    imu = imu_rows(scene, Imu(), SCANS) if with_imu else ()
    trace = through_tunnel(scene, rows, imu=imu, T_lidar_imu=Imu().T_lidar_imu)
    assert "slip" in trace.wheels[round(10 * begin) + 1].message
    assert trace.wheels[-1].used
    assert percent_off(trace) < 1


def test_a_wrong_mount_is_learned(scene):
    rows = wheel_rows(scene, Wheels(), SCANS)
    rows[:, [1, 2]] = rows[:, [2, 1]]
    assert percent_off(through_tunnel(scene, rows)) < 1


def test_wheels_that_fall_silent_are_reported(scene):
    state = follow(scene, 20, wheels=wheel_rows(scene, Wheels(), 10)).wheels[-1]
    assert state.faulty
    assert not state.used
    assert "missing" in state.message


def test_wheels_of_another_robot_do_no_harm(scene):
    rows = wheel_rows(build_scene("hard_braking"), Wheels(), SCANS)
    assert (follow(scene, SCANS, wheels=rows).rms() < 1.05 * follow(scene, SCANS).rms()).all()


def test_they_carry_the_prediction_across_a_gap(scene):
    gap = range(55, 80)
    aided = follow(scene, 80, wheels=wheel_rows(scene, Wheels(), 80), skip=gap)
    alone = follow(scene, 80, skip=gap)
    assert np.linalg.norm(aided.errors[-1][:3]) < 0.5 < 5 < np.linalg.norm(alone.errors[-1][:3])
