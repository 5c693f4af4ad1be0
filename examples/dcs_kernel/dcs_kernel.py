"""Dynamic covariance scaling, with its width learned as three times the median residual."""

import math

import numpy as np

from adaptive_odom import Config
from adaptive_odom.robust import RESIDUALS, Kernel, KernelFit


class DynamicCovarianceScaling(Kernel):
    def __init__(self, config: Config) -> None:
        self.first_width = config.kernel_scale

    def fit(
        self,
        histogram: np.ndarray,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        below = np.cumsum(histogram)
        median = RESIDUALS[np.searchsorted(below, below[-1] / 2)]
        c = max(3 * median if below[-1] else self.first_width, min_scale)
        scaling = np.minimum(1.0, 2 / (1 + (RESIDUALS / c) ** 2))
        return KernelFit(alpha=math.nan, c=c, weights=(scaling / c) ** 2)
