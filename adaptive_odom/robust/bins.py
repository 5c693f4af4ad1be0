"""The residual sizes at which histograms are counted and weights are given."""

from __future__ import annotations

import math
from bisect import bisect_left
from itertools import accumulate

import numpy as np

from adaptive_odom.geometry import Array

# 2^-30 * (1, 1.5, 2, 3, 4, 6, ...): a float's exponent and first mantissa bit name its node.
SQUARED_RESIDUALS: Array = np.outer(2.0 ** np.arange(-30, 10), [1.0, 1.5]).ravel()
RESIDUALS: Array = np.sqrt(SQUARED_RESIDUALS)
SQUARED_RESIDUALS.flags.writeable = RESIDUALS.flags.writeable = False

_SQUARED_EDGES = (SQUARED_RESIDUALS[:-1] + SQUARED_RESIDUALS[1:]) / 2


def histogram_of(squared_residuals: Array) -> Array:
    """Count each residual at its nearest node; the end nodes take what lies beyond them."""
    nodes = np.searchsorted(_SQUARED_EDGES, squared_residuals, side="right")
    return np.bincount(nodes, minlength=len(RESIDUALS)).astype(np.float32)


def weights_at(squared_residuals: Array, weights: Array) -> Array:
    """Each residual's weight, interpolated between the nodes as the devices do it."""
    interpolated: Array = np.interp(squared_residuals, SQUARED_RESIDUALS, weights)
    return interpolated


def median_residual(histogram: Array) -> float:
    """The median of the residuals above the lowest node, which stands for zero; 0 if none."""
    counts = histogram.tolist()  # so few that NumPy would be slower
    below_edge = list(accumulate(counts[1:]))
    if below_edge[-1] <= 0:
        return 0.0
    node = bisect_left(below_edge, below_edge[-1] / 2) + 1
    if node == len(_SQUARED_EDGES):
        return float(RESIDUALS[-1])
    share_above = (below_edge[node - 1] - below_edge[-1] / 2) / counts[node]
    lower, upper = map(math.sqrt, _SQUARED_EDGES[node - 1 : node + 1].tolist())
    return float(upper - share_above * (upper - lower))
