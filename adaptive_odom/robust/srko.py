"""The papers' learned kernels: RKO of Chebrolu et al., and SRKO and SRKO* of Das and Gross.

All treat a residual as one number, whatever its dimension, as the papers do. They differ in
what the residuals are divided by and in the values that c may take; for RKO that is 1 alone.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.robust.barron import barron_fit
from adaptive_odom.robust.bins import SQUARED_RESIDUALS, median_residual
from adaptive_odom.robust.kernel import Kernel, KernelFit

_MEDIAN_PER_SIGMA = 0.675
_L1_TOLERANCE = 0.01  # the L1 fit is done when its median residual changes by less than this share


class TruncatedGrid:
    """The likelihood exp(-rho(x, alpha, c)) / Z(alpha, c), with Z integrated over -tau..tau."""

    def __init__(self, config: Config, cs: Array) -> None:
        steps = math.floor((2 - config.kernel_alpha_min) / config.kernel_alpha_step + 1e-9)
        self.alphas = np.round(2 - config.kernel_alpha_step * np.arange(steps + 1), 9)
        self.cs = cs
        self.log_partition = np.array([self._log_partition(config.kernel_tau, c) for c in cs])

    def _log_partition(self, tau: float, c: float) -> Array:
        # x = c sinh(u) puts the midpoints close in the peak and sparse in the tail.
        step = math.asinh(tau / c) / 200
        u = (np.arange(200) + 0.5) * step
        density = np.exp(-_rho(np.sinh(u) ** 2, self.alphas[:, None]))
        log_z: Array = np.log(2 * c * step * (density * np.cosh(u)).sum(axis=1))
        return log_z

    def step(self, histogram: Array, scale: float, last_c: float) -> tuple[float, float]:
        """The best alpha at the last c, and then the best c at that alpha."""
        used = np.flatnonzero(histogram)
        if len(used) == 0:
            return 2.0, last_c
        shares = histogram[used] / histogram.sum(dtype=float)
        squared = SQUARED_RESIDUALS[used] / scale**2
        row = int(np.abs(self.cs - last_c).argmin())
        by_alpha = _rho(squared / self.cs[row] ** 2, self.alphas[:, None]) * shares
        column = int((by_alpha.sum(axis=1) + self.log_partition[row]).argmin())
        by_c = _rho(squared / self.cs[:, None] ** 2, self.alphas[column]) * shares
        row = int((by_c.sum(axis=1) + self.log_partition[:, column]).argmin())
        return float(self.alphas[column]), float(self.cs[row])


def _rho(squared: Array, alpha: Array) -> Array:
    """Barron's loss at c = 1 for many alphas at once, stepping aside from its two 0 / 0."""
    alpha = np.where((alpha == 0) | (alpha == 2), alpha - 1e-12, alpha)
    rho: Array = (2 - alpha) / alpha * np.expm1(alpha / 2 * np.log1p(squared / (2 - alpha)))
    return rho


class GridKernel(Kernel):
    """Learns on residuals divided by a pre-set scale, and reports c with that scale put back."""

    def __init__(self, grid: TruncatedGrid, scale: float) -> None:
        self._grid, self._scale = grid, scale

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        last_c = previous.c / self._scale if previous else 1.0
        alpha, c = self._grid.step(histogram, self._scale, last_c)
        return barron_fit(alpha, c * self._scale)


class _L1Progress(NamedTuple):
    scale: float
    final: bool


class L1ScaledKernel(Kernel):
    """SRKO*-L1: a soft L1 fit until its median residual rests, then SRKO at the scale it gives."""

    def __init__(self, grid: TruncatedGrid) -> None:
        self._grid = grid

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        progress: _L1Progress | None = previous.state if previous else None
        if progress and progress.final:
            scale, last = progress.scale, previous
        else:
            scale, last = median_residual(histogram) / _MEDIAN_PER_SIGMA, None
            if scale == 0:  # nothing to take a scale from, so nothing to wait for
                return barron_fit(1.0, 1.0)
            if not progress or abs(scale - progress.scale) > _L1_TOLERANCE * scale:
                return barron_fit(1.0, 1.0)._replace(settled=False, state=_L1Progress(scale, False))
        fit = GridKernel(self._grid, scale).fit(histogram, dimension, previous=last)
        return fit._replace(state=_L1Progress(scale, True))


def _srko_grid(config: Config) -> TruncatedGrid:
    return TruncatedGrid(config, config.kernel_c_step * np.arange(1, config.kernel_c_count + 1))


def rko(config: Config) -> Kernel:
    return GridKernel(TruncatedGrid(config, np.ones(1)), config.kernel_scale)


def srko(config: Config) -> Kernel:
    return GridKernel(_srko_grid(config), 1.0)


def srko_const(config: Config) -> Kernel:
    return GridKernel(_srko_grid(config), config.kernel_scale)


def srko_l1(config: Config) -> Kernel:
    return L1ScaledKernel(_srko_grid(config))
