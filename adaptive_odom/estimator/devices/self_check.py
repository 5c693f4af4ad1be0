"""A small job that uses every routine, by which one back end is held to another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.compute.backend import Backend, DeviceError
from adaptive_odom.config import Config
from adaptive_odom.estimator.fusion.motion_model import MotionModel
from adaptive_odom.estimator.registration.batch import Batch, Guesses
from adaptive_odom.estimator.registration.deskewing import deskewed
from adaptive_odom.estimator.registration.feature_map import FeatureMap
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.pair_problem import PairProblem
from adaptive_odom.estimator.registration.ripple import NODES, Ripple
from adaptive_odom.estimator.registration.scan_problem import ScanProblem
from adaptive_odom.estimator.registration.solver import Solver
from adaptive_odom.estimator.registration.steadying import Steadier
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import Thinner
from adaptive_odom.geometry import Array, invert, se3_exp, transform_points
from adaptive_odom.robust import RESIDUALS, make_kernel

TOLERANCE = 1e-4  # both absolute and relative; only the order of sums in double may differ
STEP = np.array([0.1, -0.05, 0.02, 0.004, -0.003, 0.01])
FAR_AWAY = np.array([100_000.0, -100_000.0, 0.0])
VOXEL_SIZE = 0.4
ROOM = np.array([3.1, 2.3, 1.3])  # half its size
POINTS, POST_POINTS, PAIRS, GUESS_QUERIES = 6000, 200, 300, 256


def check_against(reference: Backend, backend: Backend) -> None:
    """Raises DeviceError unless the two agree."""
    expected = results_on(reference)
    try:
        found = results_on(backend)
    except (ArithmeticError, ValueError, LookupError) as error:  # the host's reaction to nonsense
        raise _mismatch(f"results ({error})") from error
    for name, values in expected.items():
        alike = found[name].shape == values.shape and np.allclose(
            found[name], values, rtol=TOLERANCE, atol=TOLERANCE
        )
        if not alike:
            raise _mismatch(name)


def _mismatch(what: str) -> DeviceError:
    return DeviceError(
        f"the GPU and the CPU disagree on the self-check's {what}: "
        "report it, with the output of `adaptive-odom doctor`"
    )


def results_on(backend: Backend, position: Array = FAR_AWAY) -> dict[str, Array]:
    """Maps a room at this position, and registers a second scan of it."""
    config, random = Config(voxel_size=VOXEL_SIZE), np.random.default_rng(0)
    thinner, feature_map = Thinner(backend, config), FeatureMap(backend, config.max_range)
    problem, times = ScanProblem(backend, feature_map), np.linspace(-0.01, 0.0, POINTS)
    first = thinner.thin(Sweep.of(_room(random), 0.0, None, True), None)
    start = Motion.anchored(0.0, se3_exp(np.concatenate([position, np.zeros(3)])))
    feature_map.insert(first, start)
    moved = transform_points(se3_exp(-STEP), _room(random))
    pairs = PairProblem(backend, moved[:PAIRS], moved[:PAIRS] + random.normal(0, 0.1, (PAIRS, 3)))
    pair_sums = np.concatenate(pairs.linearize(np.eye(4), 1 / (1 + RESIDUALS)), None)
    sweep = Sweep.of(moved, 0.1, times, True)
    second = thinner.thin(sweep, first)
    steadier, ripple = Steadier(backend), Ripple(random.normal(0.0, 1e-3, (NODES, 6)), 0.01)
    second = steadier.steadied(second, ripple)
    problem.load(second)
    prior, _ = MotionModel().predict(start, 0.1)
    fit = Solver(make_kernel(config)).align(problem, prior, max_iterations=4)
    patches = problem.fitted_queries()["patch"]
    guesses = Guesses.at(np.outer([0.5, 1.0, 1.5], STEP))
    guesses = Batch(problem, prior, patches).step(guesses, GUESS_QUERIES, VOXEL_SIZE / 2)
    feature_map.insert(second, fit.motion)
    return {
        "patch counts": np.array([first.count, second.count]),
        "histograms": fit.last["histograms"],
        "pose": invert(start.pose) @ fit.motion.pose,
        "guesses": guesses.offsets,
        "map": np.sort(feature_map.points() - position, axis=0),
        "deskewed points": deskewed(backend, config, sweep, replace(fit.motion, pose=np.eye(4))),
        "sums over pairs": pair_sums,
    }


def _room(random: np.random.Generator) -> Array:
    """Noisy points on the walls of a box and on a post, wall after wall."""
    points = random.uniform(-1.0, 1.0, (POINTS, 3))
    wall = np.arange(POINTS) * 6 // POINTS
    points[np.arange(POINTS), wall // 2] = wall % 2 * 2 - 1
    points[:POST_POINTS, :2] = (0.4, 0.1)
    noisy: Array = points * ROOM + random.normal(0.0, 0.01, points.shape)
    return noisy
