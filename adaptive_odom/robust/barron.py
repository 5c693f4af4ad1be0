"""Barron's general loss, whose shape alpha runs from least squares to Welsch's."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.robust.bins import SQUARED_RESIDUALS
from adaptive_odom.robust.kernel import KernelFit
from adaptive_odom.robust.losses import Derivatives, Loss, log1p_product


@dataclass(frozen=True)
class BarronLoss(Loss):
    """rho = |a - 2| / a ((s / c^2 / |a - 2| + 1)^(a / 2) - 1) for a = alpha, as Barron wrote it.

    Alpha 2 is least squares, 1 soft L1, 0 Cauchy, -2 Geman-McClure and -inf Welsch. Every
    shape starts as s / (2 c^2), the negative log-likelihood of Gaussian noise of size c.
    """

    alpha: float
    c: float

    def __post_init__(self) -> None:
        self._require_positive(c=self.c)
        if not self.alpha < math.inf:
            raise ValueError(f"BarronLoss: alpha must be finite or -inf, not {self.alpha!r}")

    def derivatives(self, s: Array) -> Derivatives:
        alpha, start = self.alpha, 0.5 / self.c**2
        if alpha == 2:
            return start * s, np.full_like(s, start), np.zeros_like(s)
        if alpha < -1e18:  # Welsch's to the last bit
            slope = start * np.exp(-start * s)
            return -np.expm1(-start * s), slope, -start * slope
        gap = abs(alpha - 2)
        log_base = log1p_product(2 * start / gap, s)
        # expm1 keeps every digit as alpha nears 0, until alpha itself underflows.
        growth = log_base / 2 if abs(alpha) < 1e-30 else np.expm1(alpha / 2 * log_base) / alpha
        slope = start * np.exp((alpha - 2) / 2 * log_base)
        return gap * growth, slope, (alpha - 2) / 2 * slope / (gap * self.c**2 + s)


@functools.lru_cache(maxsize=2048)
def barron_fit(alpha: float, c: float) -> KernelFit:
    """The weights 2 rho' for a finite alpha <= 2. Learned kernels revisit few grid points."""
    knee = (2 - alpha) * c * c or math.inf
    weights = ((SQUARED_RESIDUALS / knee + 1) ** (alpha / 2 - 1) / (c * c)).astype(np.float32)
    weights.flags.writeable = False
    return KernelFit(alpha, c, weights)
