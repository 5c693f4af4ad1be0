"""The wheels carry the pose along an axis that the scans do not show, and never do harm."""

import functools
from itertools import islice

import numpy as np
import pytest
from aided_drives import START, follow, imu_rows, sparse, wheel_rows

from adaptive_odom.simulation import indoors
from adaptive_odom.simulation.assembly import mounted
from adaptive_odom.simulation.inertial import Imu, Wheels
from adaptive_odom.simulation.motion import Drive, Pace, Road
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import Spinning
from adaptive_odom.simulation.shapes import Ground
from adaptive_odom.simulation.world import World

SCANS, TUBE_SHAPES = 130, 5
PACE = Pace((0, 8), (3, 15), (8, 15), (11, 7), (14, 9), start=-35)
WAY = PACE.distance_at(SCANS / 10) - PACE.distance_at(0.1)


@functools.cache
def tunnel():
    """Its section never changes from x = 40 on, which hides the braking."""

    def tile(start, rng):
        return islice(indoors.tunnel(start, rng), TUBE_SHAPES if start >= 40 else None)

    rng = np.random.default_rng(0)
    scene = mounted(World(tile, 1, Ground()), Drive(Road(), PACE, -1.75, rng), 1.9, SCANS, rng)
    return sparse(scene, sensor=Spinning(24, 400, max_range=25.0))


@functools.cache
def without_wheels(with_imu=False):
    return through_tunnel((), with_imu)


def through_tunnel(rows, with_imu=False, **options):
    imu = imu_rows(tunnel(), Imu(), SCANS) if with_imu else ()
    return follow(tunnel(), SCANS, imu, rows, Imu().T_lidar_imu, **options)


def rows_of(**settings):
    return wheel_rows(tunnel(), Wheels(**settings), SCANS)


def percent_off(trace):
    return 100 * np.linalg.norm(trace.errors[-1][:3]) / WAY


@pytest.mark.parametrize("scale", [0.9, 1.03, 1 / 3.6], ids=["small", "large", "km/h"])
def test_the_scale_is_learned_and_carries_the_pose(scale):
    trace = through_tunnel(rows_of(scale=scale))
    assert trace.wheels[-1].used
    assert trace.wheels[-1].scale == pytest.approx(scale, rel=0.005)
    assert percent_off(trace) < 0.5 < 10 < percent_off(without_wheels())


@pytest.mark.parametrize("aids", ["none", "imu", "wheels"])
def test_along_a_blind_axis_the_covariance_grows_and_covers_the_error(aids):
    trace = through_tunnel(rows_of()) if aids == "wheels" else without_wheels(aids == "imu")
    deviations = np.sqrt([estimate.covariance[:3, :3].trace() for estimate in trace.estimates])
    errors = np.linalg.norm(trace.errors[:, :3] - trace.errors[50, :3], axis=1)
    assert all(estimate.status == "degenerate" for estimate in trace.estimates[-30:])
    assert errors[-1] < 5 * deviations[-1] and deviations[-30] < deviations[-1] < 0.2 * WAY


@pytest.mark.parametrize("begin", [2.0, 7.5], ids=["seeing", "blind"])
@pytest.mark.parametrize("with_imu", [False, True])
def test_spinning_wheels_are_ignored(begin, with_imu):
    rows = rows_of()
    rows[np.abs(rows[:, 0] - START - begin - 0.25) < 0.25, 1] *= 1.5
    trace = through_tunnel(rows, with_imu)
    assert "slip" in trace.wheels[round(10 * begin) + 2].message
    assert trace.wheels[-1].used
    assert percent_off(trace) < 1


@pytest.mark.parametrize("begin", [0.0, 2.0, 7.5], ids=["at once", "seeing", "blind"])
@pytest.mark.parametrize("with_imu", [False, True])
def test_wheels_that_die_do_no_harm(begin, with_imu):
    rows = rows_of()
    rows[rows[:, 0] >= START + begin, 1:] = 0.0
    trace = through_tunnel(rows, with_imu)
    assert trace.wheels[-1].faulty and trace.wheels[-1].scale == pytest.approx(1.0, abs=0.05)
    assert percent_off(trace) < 1.2 * percent_off(without_wheels(with_imu)) + 0.5


def test_a_wrong_mount_is_learned():
    rows = rows_of()
    rows[:, [1, 2]] = rows[:, [2, 1]]
    assert percent_off(through_tunnel(rows)) < 1


def test_wheels_that_fall_silent_are_reported():
    state = follow(tunnel(), 20, wheels=rows_of()[:50]).wheels[-1]
    assert state.faulty and not state.used and "missing" in state.message


def test_wheels_of_another_robot_do_no_harm():
    rows = wheel_rows(build_scene("hard_braking"), Wheels(), 40)
    assert (
        follow(tunnel(), 40, wheels=rows).rms() < 1.2 * follow(tunnel(), 40).rms() + [0.005, 0]
    ).all()


def test_they_carry_the_prediction_across_a_gap():
    gap = range(85, SCANS)
    assert percent_off(through_tunnel(rows_of(), skip=gap)) < 1.5


@functools.cache
def lorries():
    """From rest, hemmed in by lorries that pull away as the sensor does."""
    return sparse(build_scene("lorry_start", seed=2), sensor=Spinning(24, 500))


@pytest.mark.parametrize("with_imu", [False, True], ids=["one against one", "two against one"])
def test_scans_that_travel_along_with_lorries_are_not_believed(with_imu):
    scene, scans = lorries(), 60
    imu = imu_rows(scene, Imu(), scans) if with_imu else ()
    trace = follow(scene, scans, imu, wheel_rows(scene, Wheels(), scans), Imu().T_lidar_imu)
    way = np.linalg.norm((trace.T_odom_world @ scene.scan(scans - 1)[1])[:3, 3])
    assert trace.silent_steps <= 3 and way > 10
    assert np.linalg.norm(trace.errors[-1][:3]) < 0.1 * way or not with_imu


def test_a_jam_that_creeps_off_does_not_pass_for_a_wrong_scale():
    scene, scans = build_scene("jam_start", seed=2), 45
    imu, wheels = imu_rows(scene, Imu(), scans), wheel_rows(scene, Wheels(), scans)
    trace = follow(scene, scans, imu, wheels, Imu().T_lidar_imu)
    assert trace.wheels[-1].scale == pytest.approx(Wheels().scale, abs=0.12)
