"""Each hard scene has the trait that makes it hard, judged from its scans and poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from adaptive_odom.simulation import SENSORS
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scene import Scene
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import BeamErrors, Spinning
from adaptive_odom.simulation.shapes import Ground
from adaptive_odom.simulation.vegetation import BLADE, Crown, Meadow
from adaptive_odom.simulation.world import World

SEEDS = [0, 1]


def exact(name, seed):
    return replace(build_scene(name, seed, "beams_16_sparse"), range_noise=0.0)


def in_world(scene, number):
    scan, _ = scene.scan(number)
    poses = scene.motion(number / 10 + scan.point_times.astype(float))
    return np.einsum("nij,nj->ni", poses[:, :3, :3], scan.points) + poses[:, :3, 3]


def passing(ground, shapes=(), **settings):
    """A level sensor 2 m up, that moves a metre along x from scan to scan."""

    def motion(times):
        return poses_from((10 * times, 0.0, 2.0), 0 * times, 0 * times, 0 * times)

    world = World(lambda start, _: shapes if start == 0 else (), 0, ground)
    return Scene(world, motion, lambda _: 0.0, 0, 2, range_noise=0.0, lost_share=0.0, **settings)


def test_tufts_keep_their_places_and_their_height():
    scene = passing(Meadow(height=0.5, cover=0.05), sensor=Spinning(32, 600, (-60.0, -30.0)))
    first, second = (points[points[:, 2] > 0.01] for points in map(in_world, [scene] * 2, (0, 1)))
    assert 0.45 < first[:, 2].max() < 0.501
    cells = [{*map(tuple, np.floor(each[:, :2] / BLADE).astype(int))} for each in (first, second)]
    # Of tufts that were drawn anew for each scan, at most the cover's 5 % would coincide.
    assert len(cells[0] & cells[1]) / len(cells[1]) > 0.25


def test_leaves_keep_their_places_and_let_some_rays_through():
    sensor = Spinning(48, 1200, (-12.0, 12.0))
    scene = passing(Ground(), [Crown((1, 6, 2), 1.0)], sensor=sensor)
    first, second = (points[points[:, 2] > 0.5] for points in map(in_world, [scene] * 2, (0, 1)))
    rays_at_it = np.pi * (np.degrees(np.arcsin(1 / 6))) ** 2 / (24 / 47 * 360 / 1200)
    assert 0.6 < len(first) / rays_at_it < 0.95
    cells = [{*map(tuple, np.floor(each / 0.12).astype(int))} for each in (first, second)]
    assert len(cells[0] & cells[1]) / len(cells[1]) > 0.6


@pytest.mark.parametrize("seed", SEEDS)
def test_water_returns_nothing(seed):
    _, y, z = in_world(exact("river", seed), 30).T
    assert len(y) > 1000 and np.abs(y).min() > 7 and z.min() > -0.3


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["robot_body", "operator", "follower", "walkers"])
def test_bodies_stay_beside_a_sensor_that_moves(name, seed):
    scene = exact(name, seed)

    def bodies(number):
        x, y, z = (points := in_world(scene, number)).T
        here = scene.motion(np.array([number / 10]))[0, :3, 3]
        return points[(np.abs(y) < 0.9) & (z > 0.1) & (z < 2) & (np.abs(x - here[0]) < 9)] - here

    early, late = bodies(0), bodies(79)
    assert scene.progress(7.9) > 1.5 and len(late) > 100
    assert np.median(cKDTree(early).query(late)[0]) < 0.25


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", ["jam", "jam_start", "lorry_start"])
def test_vehicles_hem_the_sensor_in_to_the_end(name, seed):
    scene = build_scene(name, seed)
    ends = np.array([0.0, scene.scans / 10])
    own = scene.motion(ends) @ np.linalg.inv(scene.T_base_sensor)
    places = np.array([np.linalg.inv(own) @ each.motion(ends) for each in scene.world.vehicles])
    assert scene.progress(ends[1]) > 2
    assert np.abs(np.diff(places[:, :, 0, 3])).max() < 0.04 * scene.progress(ends[1]) + 1
    assert {(x > 0, y > 0) for x, y in places[:, 1, :2, 3]} == {(0, 0), (0, 1), (1, 0), (1, 1)}


@pytest.mark.parametrize("seed", SEEDS)
def test_the_motor_spins_the_drone_looks_down_and_the_2d_laser_is_flat(seed):
    spin_axes = build_scene("on_a_motor", seed).motion(np.array([0.0, 0.1]))[:, :3, 2]
    assert abs(spin_axes[0, 2]) < 0.71 and np.degrees(np.arccos(np.dot(*spin_axes))) > 6
    flight = build_scene("drone", seed).motion(np.arange(8.0))
    assert flight[:, 2, 0].max() < -0.98 and flight[:, 2, 3].min() > 39
    scan, pose = build_scene("planar", seed).scan(50)
    assert not scan.points[:, 2].any() and pose[2].tolist() == [0, 0, 1, 0.3]


def true_elevations_less_reported(errors):
    """Per beam, in degrees, from the range at which it meets level ground 2 m below."""
    scan, _ = passing(Ground(), sensor=Spinning(32, 8, (-40.0, -10.0)), beam_errors=errors).scan(0)
    ranges = np.linalg.norm(scan.points, axis=1)
    gaps = np.degrees(np.arcsin(-2 / ranges) - np.arcsin(scan.points[:, 2] / ranges))
    return gaps.reshape(8, 32)


def test_the_elevation_offset_is_what_must_be_added_to_the_points():
    np.testing.assert_allclose(true_elevations_less_reported(BeamErrors(0.3)), 0.3, atol=1e-3)


def test_each_beam_keeps_an_error_of_its_own_about_the_common_one():
    gaps = true_elevations_less_reported(BeamErrors(-0.2, elevation_spread=0.05))
    assert gaps.std(axis=0).max() < 1e-3
    assert (gaps.mean(), gaps.std()) == pytest.approx((-0.2, 0.05), abs=0.012)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_chosen_sensor_sees_the_same_drive(sensor):
    scene, usual = build_scene("planar", 1, sensor), build_scene("planar", 1)
    scan, _ = scene.scan(3)
    assert len(scan.points) == pytest.approx(0.98 * scene.sensor.beams * scene.sensor.firings, 0.02)
    assert (scene.sensor.beams, scene.sensor.max_range) == (SENSORS[sensor].beams, 30)
    np.testing.assert_array_equal(scene.motion(np.arange(5.0)), usual.motion(np.arange(5.0)))


def test_a_sweep_that_meets_nothing_is_an_empty_scan():
    scan, pose = passing(Ground(), sensor=SENSORS["planar"]).scan(0)
    assert scan.points.shape == (0, 3) and pose[0, 3] == pytest.approx(1, abs=0.01)
