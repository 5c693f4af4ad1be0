"""What the filter learns about an IMU that it is told nothing of."""

import functools
import math
from dataclasses import replace

import numpy as np
import pytest
from aided_drives import follow, imu_rows, sparse

from adaptive_odom.geometry import invert, se3_exp, se3_log
from adaptive_odom.simulation.inertial import GRAVITY, Imu
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scenes import build_scene

SCANS, MOUNT = 60, Imu().T_lidar_imu
SCENES = ["swung_hall", "fast_start"]


@functools.cache
def scene_of(name):
    return sparse(build_scene(name))


def learned(name, imu=None, scale=1.0, mount=MOUNT, scans=SCANS, **options):
    scene = scene_of(name) if isinstance(name, str) else name
    rows = imu_rows(scene, imu or Imu(), scans)
    rows[:, 1:] *= scale
    trace = follow(scene, scans, rows, T_lidar_imu=mount, **options)
    assert trace.imu[-1].used
    assert not trace.imu[-1].faulty
    return trace


def degrees_off(T_lidar_imu):
    return math.degrees(np.linalg.norm(se3_log(invert(MOUNT) @ T_lidar_imu)[3:]))


@pytest.mark.parametrize("name", SCENES)
def test_it_starts_on_the_move_and_beats_the_scans_alone(name):
    scene = scene_of(name)
    moving = replace(scene, motion=lambda times: scene.motion(times + 3.0))
    trace = learned(moving)
    assert all(state.used for state in trace.imu[15:])
    assert (trace.jitter < 0.75 * follow(moving, SCANS).jitter).all()


def test_biases_and_gravity():
    scene, imu = scene_of("swung_hall"), Imu(gyro_bias=0.05, accel_bias=0.2)
    trace = learned(scene, imu, scans=100)
    state, biases = trace.imu[-1], imu.biases(scene)
    assert state.gyro_bias == pytest.approx(biases[:3], abs=1e-3)
    assert state.accel_bias == pytest.approx(biases[3:], abs=0.1)
    assert state.gravity == pytest.approx(trace.T_odom_world[:3, :3] @ GRAVITY, abs=0.05)


@pytest.mark.parametrize(("gyro", "accel"), [(5e-4, 5e-3), (8e-3, 0.15)])
def test_the_noise_levels(gyro, accel):
    state = learned("swung_hall", Imu(gyro_noise=gyro, accel_noise=accel), scans=150).imu[-1]
    assert 0.4 < state.gyro_noise / gyro < 2.5
    assert 0.4 < state.accel_noise / accel < 2.5


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("offset", [-0.2, 0.065, 0.2])
def test_the_offset_between_the_clocks(name, offset):
    state = learned(name, Imu(clock_offset=offset), lead=0.01).imu[-1]
    assert state.clock_offset == pytest.approx(offset, abs=0.01)


def test_acceleration_in_g():
    state = learned("swung_hall", scale=np.repeat([1.0, 1 / 9.81], 3)).imu[-1]
    assert state.accel_scale == pytest.approx(9.81, rel=0.02)
    assert "acceleration in g" in state.message


@pytest.mark.parametrize("name", SCENES)
def test_degrees_for_radians(name):
    assert "degrees" in learned(name, scale=np.repeat([180 / math.pi, 1.0], 3)).imu[-1].message


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize("mount", [None, se3_exp(np.array([0, 0, 0, 3.0, 0, 0.5]))])
def test_a_mount_that_is_missing_or_wrong(name, mount):
    state = learned(name, mount=mount).imu[-1]
    assert degrees_off(state.T_lidar_imu) < 2
    assert "mount is turned" in state.message


def test_the_heading_of_the_mount_on_a_robot_that_never_tilts():
    def slalom(times):
        flat, ahead = np.zeros(len(times)), times + 0.4 * np.sin(1.3 * times)
        return poses_from((ahead, 0.5 * np.sin(1.7 * times), 1.0), flat, flat, np.sin(times))

    scene = replace(scene_of("swung_hall"), motion=slalom)
    backwards = se3_exp(np.array([0, 0, 0, 0, 0, math.pi])) @ MOUNT
    assert degrees_off(learned(scene, mount=backwards, scans=100).imu[-1].T_lidar_imu) < 5


def test_samples_that_end_before_the_sweep_does_are_bridged():
    trace = learned("swung_hall", lead=-0.04)
    assert (trace.rms() < follow(scene_of("swung_hall"), SCANS).rms()).all()


def test_it_carries_the_pose_past_scans_that_are_of_no_use():
    scene, gap = scene_of("swung_hall"), range(40, 55)
    aided, alone = learned(scene, skip=gap), follow(scene, SCANS, skip=gap)
    assert np.abs(aided.errors[54][:3]).max() < 0.05 < 0.5 < np.abs(alone.errors[54][:3]).max()
