"""In each scene of slender things, nothing else stands above the ground."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree

from adaptive_odom.simulation.edge_scenes import CLEAR_WAY, KERB
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.shapes import Bar, Rays


def raised(name, seed):
    """One scan's points that are not on the ground, in the world and with no noise."""
    scene = replace(build_scene(name, seed), range_noise=0.0)
    scan, _ = scene.scan(50)
    poses = scene.motion(5 + scan.point_times.astype(float))
    points = np.einsum("nij,nj->ni", poses[:, :3, :3], scan.points) + poses[:, :3, 3]
    return points[points[:, 2] > 0.01], poses[0]


def test_a_bar_is_hit_on_its_side_and_on_its_end_and_not_beyond():
    origins = np.float32([[1, -5, 1], [3, -5, 3], [-1, 0, -1], [1, -5, 1.2]]).T
    directions = np.float32(
        [[1e-6, 1, 0], [1e-6, 1, 0], [0.5**0.5, 1e-4, 0.5**0.5], [1e-6, 1, 0]]
    ).T
    with np.errstate(all="ignore"):
        rays = Rays(np.zeros(3), origins, directions, np.zeros(4), np.zeros(4))
        found = Bar((0, 0, 0), (2, 0, 2), 0.1).distances(rays)
    np.testing.assert_allclose(found, [4.9, np.inf, 2**0.5, np.inf], atol=1e-3)


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(("name", "tilt"), [("poles", (0, 5)), ("tipped_poles", (30, 60))])
def test_poles_are_thin_and_stand_apart(name, tilt, seed):
    points, pose = raised(name, seed)
    tree = cKDTree(points[:, :2])
    assert len(points) > 50 and tree.count_neighbors(tree, 0.5) < 1.1 * tree.count_neighbors(
        tree, 0.17
    )
    assert tilt[0] < np.degrees(np.arccos(pose[2, 2])) < tilt[1]


@pytest.mark.parametrize("seed", [0, 1])
def test_a_car_park_has_only_kerbs_and_a_truss_only_bars_beside_the_way(seed):
    kerbs, bars = raised("kerbs", seed)[0], raised("truss", seed)[0]
    assert len(kerbs) > 200 and kerbs[:, 2].max() < KERB + 0.002
    assert len(bars) > 200 and np.abs(np.abs(bars[:, 1]) - CLEAR_WAY).max() < 0.082
