"""Unpacks what the linearising routines return; normal_equations.h gives the layout."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.geometry import Array

TERMS, BINS = CONSTANTS["TERMS"], CONSTANTS["BINS"]
TOTALS, TOTAL_UNIT = CONSTANTS["TOTALS"], CONSTANTS["TOTAL_UNIT"]


class Linearisation(NamedTuple):
    hessian: Array  # 18x18: pose, twist, and the twist's derivative
    gradient: Array
    support: Array  # the 3x3 sum of n n^T over close fits, whatever the kernel
    outer_hold: float  # their support along the distrusted axis, counted by `outwardness`
    histograms: Array  # one row per class of residual
    totals: Array  # over the matches: the top 16 bits of their variance, and their trust

    def typical_match(self) -> tuple[float, float]:
        """The geometric mean of the matches' variance, and the mean of their trust.

        Trust has a floor, so that a map which is young all over counts for less beside the prior.
        """
        variance_bits, trust = (self.totals / float(self.histograms.sum())).tolist()
        return 2.0 ** (variance_bits / 128 - 127), max(trust / TOTAL_UNIT, 0.25)


def _symmetric_indices(size: int) -> Array:
    upper = np.zeros((size, size), int)
    upper[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    indices: Array = np.maximum(upper, upper.T)
    return indices


# A point's Jacobian by pose, twist and acceleration is the one by pose times 1, t and t^2 / 2.
_POWER, _AXIS = np.divmod(np.arange(18), 6)
_FACTOR = np.where(_POWER == 2, 0.5, 1.0)
_PRODUCT, _STRIDE = _symmetric_indices(7), CONSTANTS["PRODUCTS"]
_HESSIAN = (_POWER[:, None] + _POWER) * _STRIDE + _PRODUCT[np.ix_(_AXIS, _AXIS)]
# The diagonal is raised by more than float32 rounds, or a blind axis could come out negative.
_HESSIAN_FACTOR = np.outer(_FACTOR, _FACTOR) * (1 + 3e-7 * np.eye(18))
_GRADIENT = _POWER * _STRIDE + _PRODUCT[_AXIS, 6]
_SUPPORT = CONSTANTS["POWERS"] * _STRIDE + _symmetric_indices(3)


def unpack(sums: Array) -> Linearisation:
    return Linearisation(
        sums[_HESSIAN] * _HESSIAN_FACTOR,
        sums[_GRADIENT] * _FACTOR,
        sums[_SUPPORT],
        float(sums[-1]) / TOTAL_UNIT,
        sums[CONSTANTS["ROW_TERMS"] : -TOTALS].astype(np.float32).reshape(-1, BINS),
        sums[-TOTALS:-1].copy(),
    )
