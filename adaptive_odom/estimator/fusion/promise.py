"""What `ok` promises of a step, and whether a covariance keeps that promise."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.fusion.observability import unit_rows
from adaptive_odom.estimator.registration.solver import NO_AXES
from adaptive_odom.geometry import Array

STEP_TOLERANCE, STEP_SHARE, TURN_TOLERANCE = 0.03, 0.2, math.radians(3.0)  # m, of its length, rad
# Standard deviations that have to fit into the tolerance. Leaving `degenerate` takes more, or a
# covariance that hovers at the bound would pass for `ok` whenever it is underestimated.
DEVIATIONS, DEVIATIONS_TO_RECOVER = 2.0, 2.5


def step_tolerance(distance: float) -> float:
    return STEP_TOLERANCE + STEP_SHARE * distance


def uncertain_axes(covariance: Array, distance: float, was_degenerate: bool) -> Array:
    """The unit twists along which a step of this length and covariance may break the promise."""
    deviations = DEVIATIONS_TO_RECOVER if was_degenerate else DEVIATIONS
    x, y, z, roll, pitch, yaw = covariance.diagonal().tolist()
    # By the shortest step that it may truly be, or a runaway would loosen its own test.
    shortest = max(distance - deviations * math.sqrt(x + y + z), 0.0)
    shift, turn = step_tolerance(shortest) / deviations, TURN_TOLERANCE / deviations
    if (x + y + z) / shift**2 + (roll + pitch + yaw) / turn**2 < 1:
        return NO_AXES
    tolerances = np.repeat([shift, turn], 3)
    variances, axes = np.linalg.eigh(covariance / tolerances / tolerances[:, None])
    return unit_rows(axes.T[variances > 1] * tolerances)
