"""The path belongs to the drive, and not to the clouds' frame, order, slicing or stamps."""

import functools
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from drives import poses_of

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import invert, se3_exp, transform_points
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import Spinning

SEEDS, SCANS = range(3), 30


@functools.cache
def recorded(name, scans=SCANS):
    scene = build_scene(name, seed=7)
    scene = scene if name == "planar" else replace(scene, sensor=Spinning(24, 600))
    return [
        (scan.points, scan.stamp, scan.point_times) for scan, _ in map(scene.scan, range(scans))
    ]


def estimates_of(clouds, **settings):
    odometry = Odometry(Config(device="cpu", threads=1, **settings))
    return [odometry.register(*cloud) for cloud in clouds]


@functools.cache
def path_of(name, scans=SCANS):
    return poses_of(estimates_of(recorded(name, scans)))


def metres_between(poses, others):
    return np.linalg.norm((poses - others)[..., :3, 3], axis=-1).max()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("told", ["nothing", "setting", "origins"])
def test_another_frame_and_order(seed, told):
    random = np.random.default_rng(seed)
    T_base_sensor = se3_exp(np.r_[0, 0, 0, 0, 0, random.uniform(-3, 3)])
    T_base_sensor[:3, 3] = place = *random.uniform(-2, 2, 2), 1.8
    clouds = []
    for points, stamp, times in recorded("fast_start"):
        order = random.permutation(len(points))
        cloud = transform_points(T_base_sensor, points[order]), stamp, times[order]
        clouds.append((*cloud, np.array(place)) if told == "origins" else cloud)
    given = ",".join(map(str, place)) if told == "setting" else "auto"
    estimates = estimates_of(clouds, sensor_origin=given)
    assert estimates[-1].sensor_origin == pytest.approx(place, abs=0.1)
    poses = invert(T_base_sensor) @ poses_of(estimates) @ T_base_sensor
    assert metres_between(poses, path_of("fast_start")) < 0.1


def test_a_sensor_that_does_not_spin_is_left_at_the_origin():
    scene = build_scene("livox")
    clouds = [(s.points, s.stamp, s.point_times) for s, _ in map(scene.scan, range(11))]
    assert not estimates_of(clouds)[-1].sensor_origin.any()


@pytest.mark.parametrize("seed", SEEDS)
def test_sweeps_in_slices(seed):
    random, clouds = np.random.default_rng(seed), []
    parts = (2, 4, 7)[seed]
    for points, stamp, times in recorded("street"):
        edges = (
            np.r_[0, (np.arange(1, parts) + random.uniform(-0.1, 0.1, parts - 1)) / parts, 2] / 10
        )
        for begin, end in pairwise(edges):
            kept = (times >= begin) & (times < end)
            clouds.append((points[kept], stamp + begin, times[kept] - begin))
    estimates = estimates_of(clouds)
    assert [e.stamp for e in estimates] == pytest.approx(
        [s + t.max() for _, s, t in clouds], abs=1e-5
    )
    poses = poses_of(estimates[parts - 1 :: parts])
    settled, whole = (
        invert(poses[3]) @ poses[3:],
        invert(path_of("street")[3]) @ path_of("street")[3:],
    )
    assert metres_between(settled, whole) < 0.1
    assert [e.status for e in estimates[-3 * parts :]].count("ok") >= 3


@pytest.mark.parametrize("seed", SEEDS)
def test_stamps_of_arrival(seed):
    """Scans wait for up to a quarter of a second, and are then stamped in a burst."""
    random, clouds = np.random.default_rng(seed), recorded("planar", 80)
    stamps = np.array([stamp for _, stamp, _ in clouds])
    bursts = stamps[0] + np.cumsum(random.uniform(0.02, 0.25, 200))
    arrivals = bursts[bursts.searchsorted(stamps)] + random.uniform(0, 2e-3, len(stamps))
    arrivals[:3] = stamps[:3] + 0.02
    estimates = estimates_of((p, at, t) for (p, _, t), at in zip(clouds, arrivals, strict=True))
    assert metres_between(poses_of(estimates)[20:], path_of("planar", 80)[20:]) < 0.1
    assert estimates[-1].stamp == pytest.approx(arrivals[-1] + clouds[-1][2].max(), abs=1e-5)
    assert "times of arrival" in estimates[-1].warnings[0]


def test_scans_that_are_dropped_or_come_late_keep_their_stamps():
    clouds = [recorded("planar", 80)[number] for number in np.r_[:9, 10, 9, 11:20, 21, 20, 25:30]]
    estimates = estimates_of(clouds)
    assert [e.status for e in estimates].count("unusable") == 2 and not estimates[-1].warnings


@pytest.mark.parametrize("seed", SEEDS)
def test_a_2d_laser_that_sweeps_against_its_times(seed):
    clouds = recorded("planar", 80)[np.random.default_rng(seed).integers(20) :]
    true = estimates_of(clouds)
    estimates = estimates_of((p, stamp, t.max() + t.min() - t) for p, stamp, t in clouds)
    assert "other way round" in estimates[-1].warnings[0] and not true[-1].warnings
    assert metres_between(estimates[-1].pose, true[-1].pose) < 0.02
    assert estimates[-1].pose[:3, :3] == pytest.approx(true[-1].pose[:3, :3], abs=0.01)
