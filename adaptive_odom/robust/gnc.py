"""Graduated non-convexity, as in the fast global registration of Zhou, Park and Koltun."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.robust.barron import barron_fit
from adaptive_odom.robust.bins import RESIDUALS
from adaptive_odom.robust.kernel import Kernel, KernelFit


class GraduatedKernel(Kernel):
    """Geman-McClure weights (mu / (mu + r^2))^2, with mu = 4 c^2 shrinking to a set width."""

    def __init__(self, config: Config) -> None:
        self._final_c = config.kernel_scale
        self._shrink = 1 / math.sqrt(config.kernel_gnc_factor)

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        if previous and previous.state:
            c = previous.c * self._shrink
        elif histogram.any():
            # The loss is convex out to r = 1.15 c, so it starts convex for every residual.
            c = float(RESIDUALS[np.flatnonzero(histogram)[-1]])
        else:
            return barron_fit(-2.0, self._final_c)
        fit = barron_fit(-2.0, max(c, self._final_c))
        return fit._replace(settled=c <= self._final_c, state="started")
