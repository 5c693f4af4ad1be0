"""Unpacks what the linearising routines return; normal_equations.h gives the layout."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS, TYPES
from adaptive_odom.geometry import Array

TERMS, BINS = CONSTANTS["TERMS"], CONSTANTS["BINS"]
LEAST_TRUST = 0.25  # of a typical match, so that a map which is young all over counts for less


class Linearisation(NamedTuple):
    hessian: Array  # 18x18: pose, twist, and the twist's derivative
    gradient: Array
    histograms: Array  # a row per class of residual; each counts by its say, and 1 on average
    sums: Array  # as the routine returned them

    def total(self, member: str) -> float:
        """Of one of the `Totals`."""
        return float(self.sums[_AT[member]])

    @property
    def counts(self) -> list[int]:
        """Of the matches of each class."""
        return [int(count) for count in self.sums[_MATCHES].tolist()]

    @property
    def support(self) -> Array:
        """Three 3x3 sums of n n^T, whatever the kernel: over the close fits; the same without the
        normals' noise along weak axes; and what that would be if every match fitted.
        """
        return self.sums[_SUPPORT]

    @property
    def geometry(self) -> tuple[Array, Array]:
        """For a twist u, u^T M u sums the close fits' squared displacements: with the first 6x6
        matrix along their normals, and with the second in all directions.
        """
        return self.sums[_CLOSE], _DISPLACEMENT @ self.sums[_AT["fitting"] : _HISTOGRAMS]

    @property
    def reach(self) -> float:
        """The RMS distance of the close fits from the frame's origin."""
        moments = self.geometry[1]
        return math.sqrt(moments[3:, 3:].trace() / 2 / (moments[0, 0] + 1e-9))

    @property
    def extent(self) -> Array:
        """The 3x3 mean of ray ray^T over the queries, in units of the squared reach."""
        extent: Array = self.sums[_EXTENT] / max(self.total("range"), 1e-3)
        return extent

    def typical_match(self) -> tuple[float, float]:
        """The geometric mean of the matches' variance, and the mean of their trust."""
        matches = sum(self.counts)
        variance = 2.0 ** (self.total("log_variance") / matches / 128 - 127)
        return variance, max(self.total("trust") / matches, LEAST_TRUST)


def _symmetric_indices(size: int) -> Array:
    upper = np.zeros((size, size), int)
    upper[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    indices: Array = np.maximum(upper, upper.T)
    return indices


def _displacement_by_moments() -> Array:
    """(6, 6, 10): the sum of J^T J for J = [I, -hat(p)], from the sums of 1, p and p p^T."""
    first, second = np.eye(10)[1:4], np.eye(10)[4 + _symmetric_indices(3)]
    identity = np.eye(3)[:, :, None]
    hat = np.cross(np.eye(3)[:, None], -np.eye(3)) @ first
    shifts = np.hstack([identity * np.eye(10)[0], -hat])
    return np.vstack([shifts, np.hstack([hat, identity * second.trace() - second])])


_HISTOGRAMS, _DISPLACEMENT = CONSTANTS["HISTOGRAM_TERMS"], _displacement_by_moments()
_AT = {
    name: CONSTANTS["TOTAL_TERMS"] + getattr(TYPES["Totals"], name).offset // 4
    for name, _ in TYPES["Totals"]._fields_
}
# A point's Jacobian by pose, twist and acceleration is the one by pose times 1, t and t^2 / 2.
_POWER, _AXIS = np.divmod(np.arange(18), 6)
_FACTOR = np.where(_POWER == 2, 0.5, 1.0)
_PRODUCT, _STRIDE = _symmetric_indices(7), CONSTANTS["PRODUCTS"]
_HESSIAN = (_POWER[:, None] + _POWER) * _STRIDE + _PRODUCT[np.ix_(_AXIS, _AXIS)]
# The diagonal is raised by more than float32 rounds, or a blind axis could come out negative.
_HESSIAN_FACTOR = np.outer(_FACTOR, _FACTOR) * (1 + 3e-7 * np.eye(18))
_GRADIENT = _POWER * _STRIDE + _PRODUCT[_AXIS, 6]
_CLOSE = CONSTANTS["CLOSE_TERMS"] + _symmetric_indices(6)
_CERTAIN = CONSTANTS["CERTAIN_TERMS"] + _symmetric_indices(3)
_SUPPORT = np.array([_CLOSE[:3, :3], _CERTAIN, _CERTAIN + 6])
_MATCHES = slice(_AT["matches"], _AT["matches"] + CONSTANTS["CLASSES"])
_EXTENT = _AT["extent"] + _symmetric_indices(3)


def unpack(sums: Array) -> Linearisation:
    says = sums[_HISTOGRAMS:].reshape(-1, BINS)
    scales = sums[_MATCHES, None] / (says.sum(axis=1, keepdims=True) + 1e-9)
    histograms = (says * scales).astype(np.float32)
    hessian, gradient = sums[_HESSIAN] * _HESSIAN_FACTOR, sums[_GRADIENT] * _FACTOR
    return Linearisation(hessian, gradient, histograms, sums.copy())


def unpack_many(sums: Array) -> tuple[Array, Array, Array]:
    """The Hessians, gradients and support matrices of (guesses, TERMS) sums."""
    return sums[:, _HESSIAN] * _HESSIAN_FACTOR, sums[:, _GRADIENT] * _FACTOR, sums[:, _CERTAIN]
