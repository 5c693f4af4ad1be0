"""The residual distribution that `adaptive` fits: Barron's, with a tail that makes it proper.

A residual vector of length r in d dimensions has the density exp(-cost(r / c)) / (c^d Z). Up to
a cut, the cost is Barron's loss. For alpha < 0 that loss levels off, so its density has no finite
integral, and the papers simply end the integral at tau. Here the density goes on past the cut,
falling at least as fast as a power of r. Every residual then has a probability, the whole sums
to one for every (alpha, c), and a change of unit changes c alone.
"""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.robust.barron import BarronLoss


def cost(squared: Array, alpha: float, dimension: int, tau: float) -> Array:
    """The negative log-density, less log Z, at squared lengths in units of c^2."""
    # The level part must hold the same volume in every dimension. Any more, and a tiny c with a
    # very low alpha explains the inliers as level ground.
    squared_cut = tau ** (2 / dimension)
    loss = BarronLoss(alpha, 1.0)
    rho, at_cut = loss.evaluate(squared)[0], loss.evaluate(np.array(squared_cut))[0]
    tail = at_cut + (dimension + 1 / dimension) / 2 * np.log(np.maximum(squared / squared_cut, 1))
    return np.where(squared > squared_cut, np.maximum(rho, tail), rho)


def log_partition(alpha: float, dimension: int, tau: float) -> float:
    """log Z, where Z integrates r^(d-1) exp(-cost) over the length r."""
    # Evenly spaced in log r, until both ends have decayed by e^-12.
    log_r, step = np.linspace(-12 / dimension, math.log(tau) + 12 * dimension, 2000, retstep=True)
    log_mass = dimension * log_r - cost(np.exp(2 * log_r), alpha, dimension, tau)
    return float(np.logaddexp.reduce(log_mass) + math.log(step))
