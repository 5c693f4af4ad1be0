"""Each scene is what its name promises, judged from its scans and poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from adaptive_odom.simulation import SCENES, simulate
from adaptive_odom.simulation.indoors import BARE_TUNNEL
from adaptive_odom.simulation.motion import Pace, poses_from
from adaptive_odom.simulation.scenes import build_scene

SEEDS = [0, 1, 2]


def path_of(name, seed, step=0.01):
    scene = build_scene(name, seed)
    return scene.motion(np.arange(0, scene.scans / 10, step))


def speeds_of(name, seed, step=0.01):
    return np.linalg.norm(np.diff(path_of(name, seed, step)[:, :3, 3], axis=0), axis=1) / step


@pytest.mark.parametrize("name", SCENES)
def test_the_seed_decides_everything(name):
    (first, pose), (again, same_pose), (other, other_pose) = (
        next(simulate(name, seed)) for seed in (0, 0, 1)
    )
    np.testing.assert_array_equal(first.points, again.points)
    np.testing.assert_array_equal(pose, same_pose)
    assert not np.array_equal(first.points[:100], other.points[:100])
    assert not np.allclose(pose, other_pose, atol=1e-3)
    assert first.points.dtype == np.float32 and np.isfinite(first.points).all()
    assert (
        len(first.points)
        == len(first.point_times)
        > (1000 if name in ("planar", "river") else 10_000)
    )


@pytest.mark.parametrize("name", SCENES)
def test_motion_has_no_jumps(name):
    poses = path_of(name, seed=0, step=0.05)
    assert np.abs(np.diff(poses[:, :3, 3], 2, axis=0)).max() / 0.05**2 < 12


def test_scans_come_at_ten_hertz():
    stamps = [scan.stamp_ns for scan, _ in simulate("corridor", scans=3)]
    assert np.diff(stamps).tolist() == [100_000_000] * 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(("stret",), "choose from street"), (("street", -1), "seed"), (("street", 0, 0), "scans")],
)
def test_bad_arguments_are_refused_at_the_call(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(*arguments)


def test_pace_and_its_derivatives_agree():
    times = np.linspace(0, 10, 10_001)
    distance, speed, acceleration = Pace((1, 3), (4, 20), (6, 0), start=7)(times)
    assert (distance[0], speed[4000], speed[-1]) == pytest.approx((7, 20, 0))
    np.testing.assert_allclose(np.gradient(distance, times), speed, atol=1e-3)
    np.testing.assert_allclose(np.gradient(speed, times), acceleration, atol=0.02)


def test_angles_follow_ros():
    angles = np.random.default_rng(0).uniform(-3, 3, (3, 20))
    expected = Rotation.from_euler("xyz", angles.T).as_matrix()
    np.testing.assert_allclose(poses_from((0, 0, 0), *angles)[:, :3, :3], expected, atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
def test_speeds_are_as_named(seed):
    assert 20 <= speeds_of("fast_start", seed)[0] <= 30
    acceleration = np.diff(speeds_of("hard_braking", seed, 0.2)) / 0.2
    assert acceleration.max() > 5 and acceleration.min() < -8
    assert speeds_of("motorway", seed).min() > 20
    assert speeds_of("motorway_merge", seed)[0] < 0.1
    assert speeds_of("standstill", seed).max() == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_swings_peak_between_75_and_150_degrees_a_second(seed):
    poses = path_of("swung_hall", seed)[200:]
    rates = np.degrees(np.diff(np.unwrap(np.arctan2(poses[:, 1, 0], poses[:, 0, 0])))) / 0.01
    swing = np.abs(rates - 12)  # less the turn of the walk itself
    peaks = swing[1:-1][(swing[1:-1] > swing[:-2]) & (swing[1:-1] > swing[2:])]
    assert 70 < peaks.min() < 85 and 140 < peaks.max() < 155


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(("name", "first"), [("motorway", 0), ("motorway_merge", 80)])
def test_lorries_keep_pace_on_both_sides(name, first, seed):
    scene = build_scene(name, seed)
    for number in (first, scene.scans - 1):
        x, y, z = scene.scan(number)[0].points.T
        walls = (z > -0.5) & (np.hypot(x, y) < 4)
        assert min(np.sum(walls & (y > 0)), np.sum(walls & (y < 0))) > 2000


def test_the_tunnel_is_blind_only_in_its_bare_stretch():
    scene = replace(build_scene("tunnel"), range_noise=0.0)
    x = scene.motion(np.arange(scene.scans) / 10)[:, 0, 3]

    def points_off_the_section(number):
        scan, _ = scene.scan(number)
        poses = scene.motion(number / 10 + scan.point_times.astype(float))
        _, y, z = (np.einsum("nij,nj->ni", poses[:, :3, :3], scan.points) + poses[:, :3, 3]).T
        gaps = np.abs([z, z - 0.25, z - 6, np.abs(y) - 5, np.abs(y) - 4.1]).min(axis=0)
        return np.sum(gaps > 1e-3)

    blind = np.flatnonzero((x > BARE_TUNNEL[0] + 50) & (x < BARE_TUNNEL[1] - 52))
    assert len(blind) > 25
    assert [points_off_the_section(number) for number in blind[[0, 15, -1]]] == [0, 0, 0]
    assert min(points_off_the_section(0), points_off_the_section(scene.scans - 1)) > 1000


def test_the_livox_pattern_is_narrow_and_does_not_repeat():
    first, second = (
        scan.points / np.linalg.norm(scan.points, axis=1, keepdims=True)
        for scan, _ in simulate("livox", scans=2)
    )
    assert 33 < np.degrees(np.arccos(first[:, 0].min())) < 37
    assert np.degrees(np.median(cKDTree(first).query(second)[0])) > 0.15
