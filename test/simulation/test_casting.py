"""The ray caster against signed distances, which share no formula with it."""

from dataclasses import replace

import numpy as np
import pytest

from adaptive_odom.simulation import world as world_module
from adaptive_odom.simulation.motion import poses_from
from adaptive_odom.simulation.scene import LEAF_SPACING, Scene
from adaptive_odom.simulation.scenes import ORDINARY_SCENES, build_scene
from adaptive_odom.simulation.sensors import Spinning
from adaptive_odom.simulation.shapes import Box, Cylinder, Foliage, Ground, Vehicle
from adaptive_odom.simulation.world import World


def signed_distance(shape, points, times):
    if isinstance(shape, Vehicle):
        T_vehicle_world = np.linalg.inv(shape.motion(times))
        local = apply_each(T_vehicle_world, points)
        return np.min([signed_distance(part, local, times) for part in shape.parts], axis=0)
    if isinstance(shape, Ground):
        waves = np.sin(points[:, :2] @ shape.WAVE_VECTORS.T)
        return points[:, 2] - shape.relief * waves.sum(axis=1)
    x, y, z = (points - shape.centre).T
    if isinstance(shape, Foliage):
        return np.sqrt(x * x + y * y + z * z) - shape.radius
    if isinstance(shape, Cylinder):
        return np.maximum(np.hypot(x, y) - shape.radius, np.abs(z) - shape.height / 2)
    turned = (x + 1j * y) * np.exp(-1j * shape.yaw)
    return (np.abs([turned.real, turned.imag, z]).T - np.array(shape.size) / 2).max(axis=1)


def apply_each(poses, points):
    return np.einsum("nij,nj->ni", poses[:, :3, :3], points) + poses[:, :3, 3]


def level_motion(x_at):
    return lambda times: poses_from((x_at(times), 0.0, 2.0), 0 * times, 0 * times, 0 * times)


def bare_scene(shapes=(), vehicles=(), x_at=np.zeros_like, **settings):
    world = World(lambda start, _: shapes if start == 0 else (), 0, Ground(), vehicles)
    settings = {"range_noise": 0.0, "lost_share": 0.0, **settings}
    return Scene(world, level_motion(x_at), lambda _: 0.0, seed=0, scans=1, **settings)


@pytest.mark.parametrize(
    ("name", "number"),
    [(name, 45) for name in ORDINARY_SCENES if name not in ("snow", "standstill")]
    + [("street", 100_000)],
)
def test_every_return_is_the_first_surface_on_its_ray(name, number):
    scene = replace(build_scene(name, seed=1), range_noise=0.0)
    scan, _ = scene.scan(number)
    rng = np.random.default_rng(0)
    chosen = rng.choice(len(scan.points), 500)
    times = number / 10 + scan.point_times[chosen].astype(float)
    poses = scene.motion(times)
    nearby = scene.world.shapes_near(scene.progress(number / 10), 150.0)
    shapes = [scene.world.ground, *scene.world.vehicles, *nearby]
    solid = np.array([not isinstance(shape, Foliage) for shape in shapes])

    def distances(share_of_range):
        points = apply_each(poses, scan.points[chosen] * share_of_range)
        return np.array([signed_distance(shape, points, times) for shape in shapes])

    at_hit = distances(1.0)
    on_solid = np.abs(at_hit[solid]).min(axis=0) < 1e-3
    assert (on_solid | (at_hit[~solid] < 1e-3).any(axis=0)).all()
    assert on_solid.mean() > 0.5
    for _ in range(2):
        assert distances(rng.random((500, 1)))[solid].min() > -1e-3


@pytest.mark.parametrize("name", ["traffic", "fast_start", "motorway", "swung_hall", "livox"])
def test_culling_loses_no_hit(name, monkeypatch):
    scene = build_scene(name, seed=2)
    scene = replace(scene, sensor=replace(scene.sensor, beams=6))
    culled, _ = scene.scan(52)
    monkeypatch.setattr(
        world_module,
        "_sectors",
        lambda outlines, *_: [(i, slice(None)) for i in range(len(outlines))],
    )
    np.testing.assert_allclose(scene.scan(52)[0].points, culled.points, atol=1e-3)


def test_a_wall_comes_nearer_during_the_sweep():
    wall = Box((30.5, 0, 0), (1, 200, 200))
    scan, pose = bare_scene([wall], x_at=lambda times: 20 * times).scan(3)
    on_wall = scan.points[:, 2] > -1.9
    assert np.ptp(scan.point_times[on_wall]) > 0.03
    expected = 30 - 20 * (0.3 + scan.point_times[on_wall])
    np.testing.assert_allclose(scan.points[on_wall, 0], expected, atol=1e-3)
    assert pose[0, 3] == pytest.approx(20 * (0.3 + float(scan.point_times.max())))


def test_a_vehicle_moves_during_the_sweep():
    lorry = Vehicle([Box((0.5, 0, 0), (1, 20, 3))], level_motion(lambda times: 10 + 15 * times))
    scan, _ = bare_scene(vehicles=[lorry]).scan(0)
    on_lorry = scan.points[:, 2] > -1.9
    assert on_lorry.sum() > 1000
    expected = 10 + 15 * scan.point_times[on_lorry]
    np.testing.assert_allclose(scan.points[on_lorry, 0], expected, atol=1e-3)


def test_range_noise_is_two_centimetres_along_the_beam():
    scan, _ = bare_scene(range_noise=Scene.range_noise).scan(0)
    ranges = np.linalg.norm(scan.points, axis=1)
    errors = ranges - 2.0 * ranges / -scan.points[:, 2]
    assert errors.std() == pytest.approx(0.02, rel=0.03)
    assert abs(errors.mean()) < 5e-4


def test_a_quarter_of_the_returns_in_snow_are_false():
    scan, _ = bare_scene(snow_share=build_scene("snow").snow_share).scan(0)
    assert np.mean(scan.points[:, 2] > -1.999) == pytest.approx(0.25, abs=0.01)


def test_foliage_lets_rays_through_by_beers_law():
    flat = Spinning(beams=1, firings=20_000, elevations=(0.0, 0.0))
    scan, _ = bare_scene([Foliage((0, 0, 2), 1.0)], sensor=flat).scan(0)
    assert len(scan.points) / 20_000 == pytest.approx(1 - np.exp(-1 / LEAF_SPACING), abs=0.01)
