"""Triggs's correction: a robust problem rewritten as plain least squares."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.robust.losses import Loss


def triggs_correction(loss: Loss, residuals: Array, epsilon: float = 0.8) -> tuple[Array, Array]:
    """Rescale (N, d) residual blocks f; also return the (N, d, d) factors for their Jacobians.

    Least squares on the results has the robust gradient rho' J^T f and the Hessian
    J^T (rho' I + 2 rho'' f f^T) J. Where the loss bends down so far that this is not positive,
    Triggs's alpha is capped at 1 - epsilon, which keeps epsilon^2 of the curvature along f. The
    gradient is exact for every epsilon, and epsilon = 1 is plain reweighting wherever rho'' <= 0.
    The default keeps over half of the curvature, so that a step cannot overshoot the reweighted
    problem's minimum by enough to climb. NumPy or CuPy arrays.
    """
    if not 0 < epsilon <= 1:
        raise ValueError(f"epsilon must lie above 0 and at most at 1, not {epsilon!r}")
    if residuals.ndim != 2:
        raise ValueError(f"residuals must be (N, d) blocks, not of shape {residuals.shape}")
    s = (residuals * residuals).sum(axis=1)
    _, slope, curvature = loss.evaluate(s)
    bend = 2 * s * curvature / np.where(slope > 0, slope, 1.0)
    one_less_alpha = np.sqrt(np.maximum(1 + bend, epsilon**2))
    root = np.sqrt(slope)

    along = root * (1 - one_less_alpha) / np.where(s > 0, s, 1.0)
    factors = -along[:, None, None] * residuals[:, :, None] * residuals[:, None, :]
    for axis in range(residuals.shape[1]):
        factors[:, axis, axis] += root
    return (root / one_less_alpha)[:, None] * residuals, factors
