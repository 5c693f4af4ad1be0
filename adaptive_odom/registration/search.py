"""Retries a doubtful registration from other starting guesses."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.registration.motion import Motion
from adaptive_odom.registration.scan_problem import ScanProblem
from adaptive_odom.registration.solver import Alignment, Solver
from adaptive_odom.registration.thinning import ThinnedScan

MAX_GUESSES = 48
SURVEY_QUERIES, SURVEY_ITERATIONS = 800, 8
FINALISTS = 3


def search(
    solver: Solver, problem: ScanProblem, scan: ThinnedScan, prior: Motion, first: Alignment
) -> tuple[Alignment, int]:
    """The best alignment found, which may be `first`, and the number of guesses tried."""
    problem.load(scan, SURVEY_QUERIES)
    guesses = itertools.islice(_guesses(prior, scan.reach, 2 * problem.map.cell_size), MAX_GUESSES)
    surveyed = [solver.align(problem, prior, guess, SURVEY_ITERATIONS) for guess in guesses]
    surveyed.sort(key=lambda alignment: -alignment.score)
    problem.load(scan)
    finalists = [solver.align(problem, prior, rough.correction) for rough in surveyed[:FINALISTS]]
    best = max(finalists, key=lambda alignment: alignment.score, default=first)
    return best if best.score > 1.05 * first.score else first, len(surveyed)


def _guesses(prior: Motion, reach: float, spacing: float) -> Iterator[Array]:
    """Corrections along each axis out to three standard deviations, the nearest first."""
    covariance = prior.covariance
    deviations = np.sqrt(covariance.diagonal()[:6])
    strides = np.repeat([spacing, min(2 * spacing / reach, 0.25)], 3)
    for multiple in range(1, MAX_GUESSES):
        for axis in (0, 5, 1, 2, 4, 3):
            offset = multiple * strides[axis]
            tilting = axis in (2, 3, 4)
            if offset <= (1.0 if tilting else 3.0) * deviations[axis] or (
                multiple <= 2 and not tilting
            ):
                # The rates that most likely go with this offset.
                correction = covariance[:, axis] / covariance[axis, axis] * offset
                yield correction
                yield -correction
