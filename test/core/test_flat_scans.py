"""A 2D laser is tracked in its plane, and flat ground is not taken for one."""

import numpy as np
import pytest
from drives import CONFIG, poses_of, scan_and_pose

from adaptive_odom import Odometry
from adaptive_odom.estimator.registration.flat import ScanPlane
from adaptive_odom.geometry import invert, se3_exp, transform_points


@pytest.mark.parametrize(
    "mount",
    [
        [0, 0, 0, 0, 0, 0],
        [0, 0, 0, np.pi / 2, 0, 0],
        [0.2, 0, 0.3, 0, 0, 0],
        [0.2, 0, 0.3, 1, 2, 0],
    ],
    ids=["own frame", "upright plane", "above the base", "askew"],
)
def test_a_2d_laser_is_tracked_in_its_plane(mount):
    T_base_laser, odometry = se3_exp(np.array(mount, float)), Odometry(CONFIG)
    scans, truth = zip(*(scan_and_pose("planar", index) for index in range(30)), strict=True)
    estimates = [
        odometry.register(transform_points(T_base_laser, s.points), s.stamp, s.point_times)
        for s in scans
    ]
    assert {str(estimate.status) for estimate in estimates[1:]} == {"ok"}
    poses = invert(T_base_laser) @ poses_of(estimates) @ T_base_laser
    expected = invert(truth[0]) @ np.array(truth)
    assert np.linalg.norm(expected[-1, :3, 3]) > 0.5
    np.testing.assert_allclose(poses, expected, atol=0.03)
    np.testing.assert_allclose(poses[:, 2], np.tile([0, 0, 1, 0], (30, 1)), atol=2e-3)


def ground(elevations, tilt=0.0):
    """As a simulator without noise gives it, from 0.8 m up."""
    azimuth, elevation = np.meshgrid(np.linspace(0, 6.28, 300), np.radians(elevations))
    level = np.cos(elevation)
    rays = np.column_stack(
        [c.ravel() for c in (level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation))]
    )
    rays = rays[np.random.default_rng(0).permutation(len(rays))]
    return rays * (-0.8 / (rays @ [np.sin(tilt), 0, np.cos(tilt)]))[:, None]


@pytest.mark.parametrize("tilt", [0.0, 0.02])
@pytest.mark.parametrize("elevations", [[-15], [-15, -9], range(-15, -2, 2)])
def test_bare_ground_is_not_a_2d_scan(elevations, tilt):
    assert ScanPlane.of(ground(elevations, tilt)[:512]) is None


def test_nor_is_it_in_a_frame_whose_origin_lies_on_it():
    assert ScanPlane.of(ground(range(-15, -2, 2))[:512] + np.array([0.5, 0, 0.8])) is None


def test_so_on_bare_ground_the_motion_is_not_claimed():
    odometry = Odometry(CONFIG)
    statuses = [odometry.register(ground(range(-25, -2)), 0.1 * i).status for i in range(4)]
    assert "ok" not in statuses
