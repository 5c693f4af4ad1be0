"""No input gives a numerical error or warning, or a covariance that is not positive definite."""

import functools
import warnings

import numpy as np
import pytest
from aided_drives import cast, imu_rows, sparse, wheel_rows

from adaptive_odom import Config, Odometry
from adaptive_odom.simulation.inertial import Imu, Wheels
from adaptive_odom.simulation.scenes import build_scene

SCANS = 45
DAMAGES = [0.0, np.nan, np.inf, -1.0, 1e-3, 7.0, 50.0, 1e5, 1e30]
# What is left of a scan.
VIEWS = [
    lambda points: np.abs(points[:, 1]) < 1e9,
    lambda points: points[:, 2] < np.quantile(points[:, 2], 0.2),
    lambda points: np.abs(points[:, 1]) < 0.2 * points[:, 0],
    lambda points: np.arange(len(points)) % 80 == 0,
    lambda points: np.zeros(len(points), bool),
]


@functools.cache
def street():
    scene = sparse(build_scene("street"))
    return cast(scene, SCANS), imu_rows(scene, Imu(), SCANS), wheel_rows(scene, Wheels(), SCANS)


def damaged(rows, random):
    rows = rows.copy()
    for _ in range(random.integers(8)):
        first, damage = random.integers(len(rows)), random.choice(DAMAGES)
        block = rows[first : first + random.integers(1, 200), random.integers(7)]
        with np.errstate(invalid="ignore"):
            block[:] = block + damage if random.random() < 0.5 else damage
    return rows if random.random() < 0.8 else rows[:0]


@pytest.mark.parametrize("seed", range(24))
def test_damaged_scans_and_samples_leave_the_numbers_sound(seed):
    random, (scans, imu, wheels) = np.random.default_rng(seed), street()
    odometry = Odometry(Config(device="cpu", threads=1, level_frame=bool(seed % 2)))
    for row in damaged(imu, random):
        odometry.add_imu(row[0], row[1:4], row[4:])
    for row in damaged(wheels, random):
        odometry.add_wheel_twist(row[0], row[1:])
    view, delay = VIEWS[seed % 3], 0.0
    for scan, _ in scans:
        view = VIEWS[random.integers(len(VIEWS))] if random.random() < 0.15 else view
        delay += random.choice([-0.0999, -0.2, 1.0, 3600.0]) if random.random() < 0.04 else 0.0
        kept = view(scan.points)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            estimate = odometry.register(
                scan.points[kept], scan.stamp + delay, scan.point_times[kept]
            )
        assert np.isfinite(estimate.pose).all() and np.isfinite(estimate.twist).all()
        np.linalg.cholesky(estimate.covariance)
        np.linalg.cholesky(estimate.twist_covariance)
