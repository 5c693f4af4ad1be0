"""Unpacks what the linearising routines return; normal_equations.h gives the layout."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.geometry import Array

TERMS, BINS = CONSTANTS["TERMS"], CONSTANTS["BINS"]
_COUNTERS, _TOTALS = CONSTANTS["ROW_TERMS"], CONSTANTS["ROW_TERMS"] + CONSTANTS["VARIANCE_TOTAL"]
LEAST_TRUST = 0.25  # of a typical match, so that a map which is young all over counts for less


class Linearisation(NamedTuple):
    hessian: Array  # 18x18: pose, twist, and the twist's derivative
    gradient: Array
    histograms: Array  # one row per class of residual
    sums: Array  # as the routine returned them

    @property
    def support(self) -> Array:
        """Three 3x3 sums of n n^T, whatever the kernel: over the close fits; the same without the
        normals' noise along weak axes; and what that would be if every match fitted.
        """
        return self.sums[_SUPPORT]

    @property
    def extent(self) -> Array:
        """The 3x3 sum of ray ray^T over the queries, in units of the squared reach."""
        extent: Array = self.sums[_EXTENT] / max(self.sums[-1], 1.0)
        return extent

    @property
    def close_fits(self) -> float:
        """How many queries fit their match, each counted from 0 to 1."""
        return float(self.sums[_COUNTERS + CONSTANTS["FIT_TOTAL"]]) / CONSTANTS["TRUST_UNIT"]

    @property
    def queries(self) -> int:
        return int(self.sums[_COUNTERS + CONSTANTS["QUERY_TOTAL"]])

    def typical_match(self) -> tuple[float, float]:
        """The geometric mean of the matches' variance, and the mean of their trust."""
        matches = float(self.sums[_COUNTERS:_TOTALS].sum())
        variance_bits, trust = self.sums[_TOTALS : _TOTALS + 2].tolist()
        variance = 2.0 ** (variance_bits / matches / 128 - 127)  # from the floats' top 16 bits
        return variance, max(trust / matches / CONSTANTS["TRUST_UNIT"], LEAST_TRUST)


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
_SUPPORT = CONSTANTS["POWERS"] * _STRIDE + np.add.outer([0, 6, 12], _symmetric_indices(3))
_EXTENT = _COUNTERS + CONSTANTS["EXTENT_TOTALS"] + _symmetric_indices(3)


def unpack(sums: Array) -> Linearisation:
    histograms = sums[_COUNTERS:_TOTALS].astype(np.float32).reshape(-1, BINS)
    hessian, gradient = sums[_HESSIAN] * _HESSIAN_FACTOR, sums[_GRADIENT] * _FACTOR
    return Linearisation(hessian, gradient, histograms, sums.copy())


def unpack_many(sums: Array) -> tuple[Array, Array, Array]:
    """The Hessians, gradients and support matrices of (guesses, TERMS) sums."""
    return sums[:, _HESSIAN] * _HESSIAN_FACTOR, sums[:, _GRADIENT] * _FACTOR, sums[:, _SUPPORT[1]]
