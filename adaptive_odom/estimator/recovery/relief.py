"""Finds the first step along a corridor whose only features are shallow.

Where scan lines are sparse they span false planes, which outweigh door frames a few centimetres
deep. Full patches have no such planes, and show the frames if they are held to a close tolerance.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.estimator.recovery.contest import Contest, Round
from adaptive_odom.estimator.registration.batch import Batch, Guesses
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.scan_problem import ScanProblem
from adaptive_odom.estimator.registration.solver import Alignment

FULL_PATCH = 4  # points
FEWEST_PATCHES = 500  # with fewer, a frame gets too few to outweigh the noise
CLOSE_TOLERANCE = 0.25  # of what usually counts as a close fit
SHIFT_CELLS = (0, 1, -1, 2, -2)  # the step of someone who walks or runs
ROUNDS = (Round(5, 1024, 0.5), Round(5, 1024, 0.25), Round(5, 3072, 0.25))
LEAST_GAIN = 1.01  # in close fits, of which the frames are about a fiftieth


def shifted_by_relief(
    fit: Alignment, problem: ScanProblem, prior: Motion, contest: Contest
) -> Alignment:
    patches = problem.all_patches()
    patches = patches[patches["shape"]["mass"] >= FULL_PATCH]
    if len(patches) < FEWEST_PATCHES:
        return fit
    batch = Batch(problem, prior, patches[np.argsort(patches["ticket"])], CLOSE_TOLERANCE)
    shifts = np.outer(SHIFT_CELLS, problem.cell_size * fit.support.weakest_twist)
    guesses = contest.narrow(batch, Guesses.at(fit.offset + shifts), ROUNDS)
    fitting = np.trace(guesses.supports, axis1=1, axis2=2)
    best = fitting.argmax() if fitting.max() > LEAST_GAIN * fitting[0] else 0
    correction = batch.corrections(guesses)[best]
    motion = prior.corrected(correction, fit.motion.covariance)
    return replace(fit, motion=motion, correction=correction)
