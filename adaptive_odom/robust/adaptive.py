"""The default kernel: alpha and c together, by maximum likelihood on the histogram."""

from __future__ import annotations

import functools
import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.robust.barron import barron_fit
from adaptive_odom.robust.bins import SQUARED_RESIDUALS
from adaptive_odom.robust.kernel import Kernel, KernelFit
from adaptive_odom.robust.likelihood import cost, log_partition

# Closest around 0, where the likelihood changes fastest.
ALPHAS = (
    *(2.0, 1.8, 1.6, 1.4, 1.2, 1.0, 0.8, 0.6, 0.45, 0.3, 0.15, 0.0),
    *(-0.2, -0.4, -0.7, -1.0, -1.5, -2.0, -3.0, -4.0, -6.0, -10.0),
)
SCALES = tuple(2.0 ** (step / 4) for step in range(-52, 17))  # 0.12 mm to 16 m

_WARY_SCALE = 0.1  # c when there is nothing to learn from
_REACH = 2  # scales searched on each side of the last; the product stays too small to be threaded
# Below this alpha the likelihood has a false peak at a tenth of the true c, where the density's
# level part covers the inliers. The coarse survey stays above it, so a climb starts on a true one.
_LEVEL_ALPHA = -1.0
_SURVEY_SHAPES = [ALPHAS.index(alpha) for alpha in (1.4, 0.0, -0.7)]
_SURVEY_STRIDE = 2
_ONES = np.ones(len(SQUARED_RESIDUALS), np.float32)


class AdaptiveKernel(Kernel):
    """Has no settings. Its `state` is the index of the learned scale, before any floor."""

    def __init__(self) -> None:
        for dimension in (1, 2, 3):  # now, rather than during the first scan
            _search_for(dimension)

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        counts = np.asarray(histogram, np.float32)
        total = float(counts.dot(_ONES))
        if total <= 0:
            return barron_fit(0.0, max(_WARY_SCALE, min_scale))
        search = _search_for(dimension)
        scale, shape = search.best(counts, previous.state if previous else None)
        # A solver can fit a handful of residuals exactly, which says nothing of the noise.
        few_residuals_floor = _WARY_SCALE * 0.5 ** (total / 4)
        # A floor widens the learned shape. Refitting alpha to a wide c would give least squares.
        fit = barron_fit(ALPHAS[shape], max(SCALES[scale], min_scale, few_residuals_floor))
        return KernelFit(fit.alpha, fit.c, fit.weights, True, scale)


def likelihood_table(dimension: int) -> Array:
    """One residual's negative log-likelihood by scale, alpha and node.

    The density's factor r^(d-1) is the same for every (alpha, c), so it appears in Z alone.
    """
    scales = np.array(SCALES)[:, None]
    # Two scales on is two nodes on, so few of these ratios differ.
    ratios = (SQUARED_RESIDUALS / scales**2).astype(np.float32)
    distinct, where = np.unique(ratios.ravel(), return_inverse=True)
    costs = [
        cost(distinct.astype(float), alpha, dimension) + log_partition(alpha, dimension)
        for alpha in ALPHAS
    ]
    by_shape = [row[where].reshape(ratios.shape) + dimension * np.log(scales) for row in costs]
    return np.stack(by_shape, axis=1).astype(np.float32)


class _Search:
    """Finds the table's best row while reading little of it: 35 kB a step, of 490 kB."""

    def __init__(self, table: Array) -> None:
        nodes = table.shape[-1]
        self._coarse = table[::_SURVEY_STRIDE, _SURVEY_SHAPES].reshape(-1, nodes).copy()
        self._windows = [
            table[max(middle - _REACH, 0) : middle + _REACH + 1].reshape(-1, nodes)
            for middle in range(len(SCALES))
        ]

    def best(self, counts: Array, last_scale: int | None) -> tuple[int, int]:
        """The indices of the most likely scale and alpha."""
        if last_scale is not None:
            scale, shape = self._climb(counts, last_scale)
            if ALPHAS[shape] >= _LEVEL_ALPHA:
                return scale, shape
        surveyed = int(self._coarse.dot(counts).argmin()) // len(_SURVEY_SHAPES)
        return self._climb(counts, surveyed * _SURVEY_STRIDE)

    def _climb(self, counts: Array, scale: int) -> tuple[int, int]:
        """Move the window of scales for as long as its best row lies on its rim."""
        for _ in range(math.ceil(len(SCALES) / _REACH)):
            row, shape = divmod(int(self._windows[scale].dot(counts).argmin()), len(ALPHAS))
            middle, scale = scale, max(scale - _REACH, 0) + row
            if abs(scale - middle) < _REACH:
                break
        return scale, shape


@functools.cache
def _search_for(dimension: int) -> _Search:
    return _Search(likelihood_table(dimension))
