"""The residual distribution that `adaptive` fits: Barron's, with a tail that makes it proper.

A residual vector of length r in d dimensions has the density exp(-cost(r / c)) / (c^d Z). Up to
r = tau c, the cost is Barron's loss. For alpha < 0 that loss levels off, so its density has
no finite integral, and the papers simply end the integral at tau. Here the density goes on past
tau, falling at least as fast as a power of r. Every residual then has a probability, the whole
sums to one for every (alpha, c), and a change of unit changes c alone.
"""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.robust.barron import BarronLoss

# The share of the tail past r falls as r^-TAIL_INDEX. A steeper tail makes c grow to meet far
# outliers; a flatter one lets c collapse onto any small cluster of near-zero residuals.
TAIL_INDEX = 0.5


def tau_for(dimension: int) -> float:
    """Where the tail starts, in units of c: the papers' 10 for the scalars they derive it for.

    With more dimensions the level part of the density holds nearly all of its mass by 10 c, and
    a tiny c with a very low alpha would pass the inliers off as that level part. So there the
    tail starts as early as it can without touching the Gaussian at alpha = 2.
    """
    return 10.0 if dimension == 1 else math.sqrt(dimension + TAIL_INDEX)


def cost(squared: Array, alpha: float, dimension: int) -> Array:
    """The negative log-density, less log Z, at squared lengths in units of c^2."""
    loss, cut = BarronLoss(alpha, 1.0), tau_for(dimension) ** 2
    rho, at_cut = loss.evaluate(squared)[0], loss.evaluate(np.array(cut))[0]
    tail = at_cut + (dimension + TAIL_INDEX) / 2 * np.log(np.maximum(squared / cut, 1.0))
    return np.where(squared > cut, np.maximum(rho, tail), rho)


def log_partition(alpha: float, dimension: int) -> float:
    """log Z, where Z integrates r^(d-1) exp(-cost) over the length r."""
    # Evenly spaced in log r, until both ends have decayed by e^-12.
    log_r, step = np.linspace(-12 / dimension, 3 + 12 / TAIL_INDEX, 2000, retstep=True)
    log_mass = dimension * log_r - cost(np.exp(2 * log_r), alpha, dimension)
    return float(np.logaddexp.reduce(log_mass) + math.log(step))
