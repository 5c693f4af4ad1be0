"""The instants at which samples are integrated, and the polynomial that is fitted to a sweep."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.registration.ripple import NODES
from adaptive_odom.geometry import Array

LEAD_IN_STEP = 0.01  # seconds, between the last scan and this sweep's start
PHASES = np.linspace(-1.0, 0.0, NODES)
# Of a sweep that lasts one second: pose, twist and the twist's derivative at its end.
BASIS = np.array([np.ones(NODES), PHASES, PHASES**2 / 2]).T
FIT = np.linalg.pinv(BASIS)


def grid_times(elapsed: float, span: float) -> Array:
    """Seconds since the last scan. The last NODES cover the sweep; they may begin before zero."""
    steps = max(math.ceil(abs(elapsed - span) / LEAD_IN_STEP), 1)
    lead_in = np.arange(steps) * ((elapsed - span) / steps)
    return np.concatenate([lead_in, elapsed + span * PHASES])


def fit_weights(span: float, timed: bool) -> Array:
    """(3, NODES). A scan without point times shows the pose at its stamp, and no fit of it."""
    weights: Array = FIT / np.array([[1.0], [span], [span * span]])
    if not timed:
        weights[0] = PHASES == 0
    return weights
