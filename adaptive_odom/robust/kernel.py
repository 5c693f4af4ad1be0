"""What every kernel is to a solver: a histogram of residuals in, a table of weights out."""

from __future__ import annotations

import abc
from typing import Any, NamedTuple

from adaptive_odom.geometry import Array


class KernelFit(NamedTuple):
    """The weights for one iteration. Fits are shared, so treat `weights` as read-only."""

    alpha: float  # Barron's shape; NaN for a kernel outside his family
    c: float  # the scale in use, in the unit of the residuals
    weights: Array  # float32, one for each of `RESIDUALS`; 1/c^2 for a perfect inlier
    settled: bool = True  # False while a schedule is under way: the solver must not stop yet
    state: Any = None  # whatever the kernel wants back, as part of `previous`


class Kernel(abc.ABC):
    """Holds no state between calls, so one kernel serves every class of residuals."""

    @abc.abstractmethod
    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        """Choose weights for residuals counted at `RESIDUALS`; the counts may all be zero.

        Each residual is the norm of a vector with `dimension` entries. A kernel that learns
        its scale freely should keep it above `min_scale`, where the solver could overfit.
        `previous` is the last fit to the same residuals in this solve, and None at its start.
        """
