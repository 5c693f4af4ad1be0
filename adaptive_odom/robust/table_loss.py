"""The loss that a kernel's table of weights stands for."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.robust.bins import SQUARED_RESIDUALS
from adaptive_odom.robust.losses import Derivatives, Loss

_KNOTS = np.concatenate([[0.0], SQUARED_RESIDUALS])


class TableLoss(Loss):
    """rho' runs straight from node to node, and past the last falls by the power it ends with."""

    def __init__(self, weights: Array) -> None:
        slopes = np.concatenate([weights[:1], weights]).astype(float)
        spans = np.diff(_KNOTS)
        self._slopes = slopes
        self._curvatures = np.append(np.diff(slopes) / spans, 0.0)
        self._rhos = np.append(0.0, np.cumsum(spans * (slopes[:-1] + slopes[1:]) / 2))
        falling = 0 < slopes[-1] < slopes[-2]
        self._power = math.log(slopes[-1] / slopes[-2], _KNOTS[-1] / _KNOTS[-2]) if falling else 0.0

    def derivatives(self, s: Array) -> Derivatives:
        end = _KNOTS[-1]
        knot = np.searchsorted(_KNOTS, s, side="right") - 1
        offset, curvature = np.minimum(s, end) - _KNOTS[knot], self._curvatures[knot]
        slope = np.maximum(self._slopes[knot] + curvature * offset, 0.0)
        rho = self._rhos[knot] + offset * (self._slopes[knot] + slope) / 2

        log_beyond = np.log(np.maximum(s / end, 1.0))
        rise = self._power + 1 or 1e-12
        rho = rho + slope * end * np.expm1(rise * log_beyond) / rise
        slope = slope * np.exp(self._power * log_beyond)
        return rho, slope, np.where(s > end, self._power * slope / np.maximum(s, end), curvature)
