"""Dynamic covariance scaling, with its width learned as a multiple of the median residual."""

import math

import numpy as np

from adaptive_odom import Config
from adaptive_odom.robust import RESIDUALS, Kernel, KernelFit, Setting


class DynamicCovarianceScaling(Kernel):
    settings = (Setting("width", 3.0, "Width, in median residuals", bounds=(0.1, 100.0)),)

    def __init__(self, config: Config, width: float) -> None:
        self.first_c, self.width = config.kernel_scale, width

    def fit(
        self,
        histogram: np.ndarray,
        dimension: int,
        min_scale: float = 0.0,
        previous: KernelFit | None = None,
    ) -> KernelFit:
        below = np.cumsum(histogram)
        median = RESIDUALS[np.searchsorted(below, below[-1] / 2)]
        c = max(self.width * median if below[-1] else self.first_c, min_scale)
        scaling = np.minimum(1.0, 2 / (1 + (RESIDUALS / c) ** 2))
        return KernelFit(alpha=math.nan, c=c, weights=(scaling / c) ** 2)
