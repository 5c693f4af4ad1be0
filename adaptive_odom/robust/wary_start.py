"""How `adaptive` begins a solve that has no good first guess."""

from __future__ import annotations

from adaptive_odom.geometry import Array
from adaptive_odom.robust.adaptive import AdaptiveKernel
from adaptive_odom.robust.barron import barron_fit
from adaptive_odom.robust.bins import RESIDUALS, median_residual
from adaptive_odom.robust.kernel import Kernel, KernelFit

WARY_ITERATIONS = 10


def with_wary_start(kernel: Kernel) -> Kernel:
    """Other kernels stay as their authors defined them."""
    return _WaryStart(kernel) if isinstance(kernel, AdaptiveKernel) else kernel


class _WaryStart(Kernel):
    """Sides with the smaller half of the residuals for a few iterations, and only then learns.

    Halfway between the inliers and a tight cluster of outliers no residual is small, and none is
    huge. That looks like wide Gaussian noise, and at alpha = 2 nothing would ever move away.
    """

    def __init__(self, learner: Kernel) -> None:
        self._learner = learner

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        iteration, learned = previous.state if previous else (0, None)
        if iteration < WARY_ITERATIONS:
            # Geman-McClure, under which the median residual keeps a twenty-fifth of its weight.
            c = max(0.25 * median_residual(histogram), min_scale, float(RESIDUALS[0]))
            return barron_fit(-2.0, c)._replace(settled=False, state=(iteration + 1, None))
        fit = self._learner.fit(histogram, dimension, min_scale, learned)
        return fit._replace(state=(iteration, fit))
