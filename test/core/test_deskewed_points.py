"""The whole last scan, in the frame of the poses."""

from dataclasses import replace

import numpy as np
import pytest
from drives import CONFIG, drive, scan_and_pose, scene_named

from adaptive_odom import Odometry
from adaptive_odom.geometry import se3_exp, transform_points
from adaptive_odom.simulation.sensors import SWEEP


def test_the_points_lie_where_the_rays_hit():
    odometry = Odometry(CONFIG)
    odometry.reset(scan_and_pose("fast_start", 0)[1])
    drive("fast_start", range(6), odometry)
    scan, end = scan_and_pose("fast_start", 5)
    poses = scene_named("fast_start").motion(5 * SWEEP + scan.point_times[::20].astype(float))
    hits = np.einsum("nij,nj->ni", poses[:, :3, :3], scan.points[::20]) + poses[:, :3, 3]
    found = odometry.deskewed_points()
    assert (found.dtype, found.shape) == (np.float32, scan.points.shape)
    assert np.nanmedian(np.linalg.norm(found[::20] - hits, axis=1)) < 0.05
    assert np.median(np.linalg.norm(transform_points(end, scan.points[::20]) - hits, axis=1)) > 0.5


def test_rows_that_are_filtered_out_are_nan_and_the_rest_are_raised():
    odometry, start = Odometry(replace(CONFIG, elevation_offset=2.0)), se3_exp(np.arange(6) / 5)
    odometry.reset(start)
    points = np.array([[10, 0, 0], [0, 0, 0], [np.nan, 1, 1], [0, 200, 0], [0, -5, 0], [3, 0, 0]])
    odometry.register(points, 0.0, np.array([0.0, 0.02, 0.04, 0.06, 0.1, np.nan]))
    level, rise = np.cos(np.radians(2)), np.sin(np.radians(2))
    expected = np.full((6, 3), np.nan)
    expected[[0, 4]] = [10 * level, 0, 10 * rise], [0, -5 * level, 5 * rise]
    found = odometry.deskewed_points()
    np.testing.assert_allclose(found, transform_points(start, expected), atol=1e-5)


def test_there_are_none_before_a_scan_and_of_an_empty_one():
    odometry = Odometry(CONFIG)
    assert odometry.deskewed_points().shape == (0, 3)
    odometry.register(np.empty((0, 3)), 0.0, np.empty(0))
    assert odometry.deskewed_points().shape == (0, 3)


def test_a_buffer_that_was_reused_is_noticed_and_a_result_is_the_callers():
    odometry, buffer = Odometry(CONFIG), scan_and_pose("fast_start", 0)[0].points.copy()
    odometry.register(buffer, 0.0)
    first = odometry.deskewed_points()
    kept = first.copy()
    buffer *= 0.5
    with pytest.raises(ValueError, match="overwritten"):
        odometry.deskewed_points()
    odometry.register(buffer, 0.1)
    odometry.deskewed_points()
    np.testing.assert_array_equal(first, kept)
