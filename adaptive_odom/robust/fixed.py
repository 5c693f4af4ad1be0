"""Kernels that learn nothing: one loss at the width that the user set."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.robust import losses
from adaptive_odom.robust.barron import BarronLoss
from adaptive_odom.robust.bins import SQUARED_RESIDUALS
from adaptive_odom.robust.kernel import Kernel, KernelFit


class FixedKernel(Kernel):
    """Weights rho'(s) / width^2, from a loss whose slope is 1 for an inlier."""

    def __init__(self, loss: losses.Loss, width: float, alpha: float = math.nan) -> None:
        if not 0 < width < math.inf:
            raise ValueError(f"FixedKernel: width must be positive and finite, not {width!r}")
        weights = (loss.evaluate(SQUARED_RESIDUALS)[1] / width**2).astype(np.float32)
        weights.flags.writeable = False
        self._fit = KernelFit(alpha, width, weights)

    def fit(
        self,
        histogram: Array,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        return self._fit


def _barron_loss(alpha: float, c: float) -> losses.Loss:
    return losses.ScaledLoss(BarronLoss(alpha, c), 2 * c * c)


def _barron_kernel(config: Config) -> Kernel:
    alpha, c = config.kernel_alpha, config.kernel_scale
    return FixedKernel(_barron_loss(alpha, c), c, alpha)


def _factory(
    loss_of_width: Callable[[float], losses.Loss], alpha: float = math.nan
) -> Callable[[Config], Kernel]:
    return lambda config: FixedKernel(
        loss_of_width(config.kernel_scale), config.kernel_scale, alpha
    )


# A loss of Barron's family takes his c as its width, so the (alpha, c) it reports describes it.
FIXED_KERNELS: dict[str, Callable[[Config], Kernel]] = {
    "barron": _barron_kernel,
    "l2": _factory(lambda c: losses.TrivialLoss(), alpha=2.0),
    "huber": _factory(losses.HuberLoss),
    "cauchy": _factory(lambda c: losses.CauchyLoss(2 * c**2, 0.5 / c**2), alpha=0.0),
    "arctan": _factory(lambda c: losses.ArctanLoss(c**2, 1 / c**4)),
    "soft_l1": _factory(lambda c: losses.SoftLOneLoss(c**2, 1 / c**2), alpha=1.0),
    "tolerant": _factory(lambda c: losses.TolerantLoss(c**2, c**2)),
    "tukey": _factory(losses.TukeyLoss),
    "geman_mcclure": _factory(lambda c: _barron_loss(-2.0, c), alpha=-2.0),
    "welsch": _factory(lambda c: _barron_loss(-math.inf, c), alpha=-math.inf),
}
