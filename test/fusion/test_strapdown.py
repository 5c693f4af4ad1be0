"""The integration of the samples, against the simulator's exact motion and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from aided_drives import START, imu_rows

from adaptive_odom.estimator.fusion.imu import strapdown
from adaptive_odom.estimator.fusion.imu.block import SIZE, ImuBlock
from adaptive_odom.estimator.fusion.imu.strapdown import FIT, PHASES
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.geometry import invert, se3_exp, se3_log, transform_points
from adaptive_odom.simulation.inertial import GRAVITY, Imu
from adaptive_odom.simulation.scenes import build_scene

IMU = Imu(rate=1000.0, gyro_noise=0.0, accel_noise=0.0, clock_offset=0.03)
BEGIN, SWEEP = 2.0, 0.1


@pytest.fixture(scope="module")
def scene():
    return build_scene("swung_hall")


@pytest.fixture(scope="module")
def rows(scene):
    return imu_rows(scene, IMU, 25)


@pytest.fixture(scope="module")
def state(scene):
    before, after = scene.motion(BEGIN + np.array([-1e-4, 1e-4])) @ IMU.T_lidar_imu
    pose, velocity = scene.motion(np.array([BEGIN]))[0], (after - before)[:3, 3] / 2e-4
    calibration = IMU.biases(scene), IMU.T_lidar_imu, IMU.clock_offset, 1.0, 1.0
    return ImuBlock(START + BEGIN, pose, velocity, GRAVITY, *calibration)


def integrate(block, stamps, readings, elapsed, span, timed):
    times, fit = strapdown.grid_times(elapsed, span), strapdown.fit_weights(span, timed)
    return strapdown.integrate(block, stamps, readings, 0.005, times, fit)


def path_of(step):
    """Where the sensor was during the sweep, by the polynomial and the ripple."""
    times = SWEEP * PHASES[:, None]
    smooth = times * step.rates[:6] + times**2 / 2 * step.rates[6:]
    return step.pose @ np.array([se3_exp(twist) for twist in smooth + step.ripple])


@pytest.mark.parametrize("elapsed", [0.09, 0.1, 0.5], ids=["overlapping", "adjacent", "gap"])
def test_exact_samples_give_the_true_path(scene, rows, state, elapsed):
    step = integrate(state, rows[:, 0], rows[:, 1:], elapsed, SWEEP, True)
    truth = scene.motion(BEGIN + elapsed + SWEEP * PHASES)
    assert np.abs(path_of(step) - truth).max() < 3e-5


@pytest.mark.parametrize("error", range(SIZE))
def test_the_derivatives_match_finite_differences(rows, state, error):
    size = 1e-3  # well above what a stamp in Unix time resolves
    nudges = [sign * size * np.eye(SIZE)[error] for sign in (0, 1, -1)]
    middle, *sides = (
        integrate(state.corrected(nudge), rows[:, 0], rows[:, 1:], 0.2, SWEEP, True)
        for nudge in nudges
    )

    def errors_of(step):
        pose = se3_log(invert(middle.pose) @ step.pose)
        velocity = (step.velocity - middle.velocity) @ middle.pose[:3, :3]
        twists = np.array([se3_log(invert(step.pose) @ at) for at in path_of(step)]) + pose
        return np.concatenate([pose, velocity, (FIT @ twists).ravel()])

    found = (errors_of(sides[0]) - errors_of(sides[1])) / (2 * size)
    # The sweep's polynomial is compared in metres and radians over the sweep.
    over_sweep = np.repeat([1.0, SWEEP, SWEEP**2], 6)
    claimed = np.concatenate(
        [middle.jacobian[:9, error], middle.jacobian[SIZE:, error] * over_sweep]
    )
    assert np.abs(found[:9] - claimed[:9]).max() <= 0.01 * np.abs(claimed).max()
    # The solver's own derivatives leave out the turn within the sweep, and so do these.
    assert np.abs(found[9:] - claimed[9:]).max() <= 0.15 * np.abs(claimed).max()


def test_a_scan_without_point_times_is_predicted_at_its_stamp(rows, state):
    step = integrate(state, rows[:, 0], rows[:, 1:], 0.1, SWEEP, False)
    assert step.jacobian[SIZE : SIZE + 6] == pytest.approx(step.jacobian[:6])


def test_one_sample_is_held(state):
    still = replace(state, velocity=np.zeros(3), biases=np.zeros(6))
    force = -GRAVITY @ (state.pose @ IMU.T_lidar_imu)[:3, :3]
    step = integrate(still, np.array([state.stamp]), np.r_[0, 0, 0, force][None], 0.1, SWEEP, True)
    assert step.pose == pytest.approx(state.pose)


def test_a_ripple_moves_points_by_its_twist_at_their_time():
    twists = np.outer(PHASES, [0.01, -0.02, 0.005, 0.01, 0.02, -0.01])
    moved = Ripple(twists, SWEEP).apply(np.array([[10.0, 3.0, -1.0]]), np.array([-SWEEP / 2]))
    expected = transform_points(se3_exp(twists[0] / 2), np.array([[10.0, 3.0, -1.0]]))
    assert moved == pytest.approx(expected, abs=1e-5)
