"""Times the work of a usual scan on a back end, so that `auto` can take the faster one."""

from __future__ import annotations

import statistics
import time

import numpy as np

from adaptive_odom.compute.backend import Backend
from adaptive_odom.config import Config
from adaptive_odom.estimator.fusion.motion_model import MotionModel
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.solver import Solver
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.workspace import Workspace
from adaptive_odom.geometry import Array
from adaptive_odom.robust import make_kernel

SCANS = 12  # the first half only lets the draws settle and the clocks rise
ITERATIONS = 3  # of a usual scan
BEAMS, COLUMNS, PERIOD = 64, 1024, 0.1  # a common sensor; s
STREET = np.array([60.0, 15.0, 1.8])  # m; from the sensor to the ends, the walls and the ground


def scan_seconds(backend: Backend, effort: float) -> float:
    """The median time to thin, align and map a scan of a street."""
    config = Config(effort=effort)
    work, solver = Workspace(backend, config), Solver(make_kernel(config))
    sweep = Sweep.of(_street(), 0.0, np.linspace(-PERIOD, 0.0, BEAMS * COLUMNS), True)
    at_rest = Motion.anchored(0.0, np.eye(4))
    prior = MotionModel().predict(at_rest, PERIOD)[0]
    scan, seconds = work.thinner.thin(sweep, None), []
    for _ in range(SCANS):
        began = time.perf_counter()
        work.map.insert(scan, at_rest)  # first, so that the later waits for a GPU include it
        scan = work.thinner.thin(sweep, scan)
        work.problem.load(scan)
        for _ in range(ITERATIONS):
            fit = solver.align(work.problem, prior, max_iterations=1)
        work.problem.learn_scene(fit.support, at_rest)
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[SCANS // 2 :])


def _street() -> Array:
    azimuth, elevation = np.meshgrid(
        np.linspace(0.01, 2 * np.pi, COLUMNS), np.linspace(-0.4, 0.2, BEAMS), indexing="ij"
    )
    rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(elevation)], -1).reshape(-1, 3)
    nearness = np.maximum(np.abs(rays[:, :2] / STREET[:2]).max(axis=1), -rays[:, 2] / STREET[2])
    ranges = 1 / nearness + np.random.default_rng(0).normal(0.0, 0.01, len(rays))
    points: Array = (ranges[:, None] * rays).astype(np.float32)
    return points
