"""A general robust solver: Levenberg-Marquardt on sparse Jacobians, relearning at every step."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.robust.bins import RESIDUALS, histogram_of
from adaptive_odom.robust.kernel import Kernel, KernelFit
from adaptive_odom.robust.losses import Loss
from adaptive_odom.robust.registry import make_kernel
from adaptive_odom.robust.table_loss import TableLoss
from adaptive_odom.robust.triggs import triggs_correction
from adaptive_odom.robust.wary_start import with_wary_start

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e-10, 1e10


@dataclass(frozen=True)
class Solution:
    x: Array
    residuals: Array  # (N, d) at x
    fit: KernelFit | None  # what the kernel last chose; None for a plain loss
    iterations: int
    converged: bool


def solve_irls(
    residuals: Callable[[Array], Array],
    jacobian: Callable[[Array], Any],
    x0: Array,
    kernel: str | Kernel | Loss = "adaptive",
    *,
    max_iterations: int = 100,
    tolerance: float = 1e-6,
) -> Solution:
    """Minimise the robust cost of residual blocks over the vector x. Needs SciPy.

    `residuals(x)` gives N blocks as an (N, d) array, or (N,) for d = 1. `jacobian(x)` gives the
    sparse or dense (N d, len(x)) derivative of those blocks laid end to end. The solve has
    converged when the kernel stays as it is and a step gains less than `tolerance` of the cost.
    """
    chosen = _kernel_or_loss(kernel)
    x = np.array(x0, float)
    if x.ndim != 1:
        raise ValueError(f"x0 must be a vector, not of shape {x.shape}")
    blocks = _as_blocks(residuals(x))
    if not np.isfinite(blocks).all():
        raise ValueError("the residuals at x0 are not all finite")

    fit, damping, stalled = None, _FIRST_DAMPING, False
    for iteration in range(max_iterations):
        if isinstance(chosen, Loss):
            loss, steady = chosen, True
        else:
            last, fit = fit, _learn(chosen, blocks, len(x), fit)
            loss = TableLoss(fit.weights)
            steady = last is not None and np.allclose(fit.weights, last.weights, rtol=0.01, atol=0)
            steady = steady and fit.settled
        if stalled and steady:
            _check_outcome(loss, blocks, fit)
            return Solution(x, blocks, fit, iteration, converged=True)

        cost = _cost(loss, blocks)
        step_for = _linearize(loss, blocks, jacobian(x), len(x))
        while damping <= _MOST_DAMPING:
            trial = x + step_for(damping)
            trial_blocks = _as_blocks(residuals(trial))
            gain = cost - _cost(loss, trial_blocks)
            if gain >= 0:
                x, blocks, stalled = trial, trial_blocks, gain <= tolerance * cost
                damping = max(damping / 5, _LEAST_DAMPING)
                break
            damping *= 10
        else:  # no step helps under this loss; the kernel may yet choose another
            damping, stalled = _FIRST_DAMPING, True
    return Solution(x, blocks, fit, max_iterations, converged=False)


def _kernel_or_loss(given: str | Kernel | Loss) -> Kernel | Loss:
    if isinstance(given, Loss):
        return given
    kernel = make_kernel(Config(kernel=given)) if isinstance(given, str) else given
    if not isinstance(kernel, Kernel):
        raise ValueError(f"kernel must be a name, or an instance of Kernel or Loss, not {given!r}")
    return with_wary_start(kernel)


def _check_outcome(loss: Loss, blocks: Array, fit: KernelFit | None) -> None:
    """Two ways of coming to rest that are no robust solution."""
    rho, slope, _ = loss.evaluate((blocks**2).sum(axis=1))
    if rho.any() and not slope.any():
        raise ValueError("the kernel gives every residual zero weight: widen it, or start nearer")
    if fit and fit.c > RESIDUALS[-1]:
        warnings.warn(
            f"c is {fit.c:.3g}, and kernels tell residuals apart only up to {RESIDUALS[-1]:.3g}, "
            "so outliers may have passed: scale the residuals down",
            RuntimeWarning,
            stacklevel=3,
        )


def _learn(kernel: Kernel, blocks: Array, unknowns: int, previous: KernelFit | None) -> KernelFit:
    squared, dimension = (blocks**2).sum(axis=1), blocks.shape[1]
    # The unknowns can bring unknowns / d blocks to zero, and a learned scale would follow those
    # down. So it has to span twice as many.
    rank = min(2 * unknowns // dimension, len(blocks) // 2)
    floor = float(np.sqrt(np.partition(squared, rank)[rank]))
    return kernel.fit(histogram_of(squared), dimension, floor, previous)


def _as_blocks(values: Array) -> Array:
    blocks = np.array(values, float)
    if blocks.ndim not in (1, 2) or blocks.size == 0:
        raise ValueError(f"residuals must be a non-empty (N,) or (N, d) array, not {blocks.shape}")
    return blocks.reshape(len(blocks), -1)


def _cost(loss: Loss, blocks: Array) -> float:
    if not np.isfinite(blocks).all():
        return np.inf
    return float(loss.evaluate(np.einsum("ij,ij->i", blocks, blocks))[0].sum())


def _linearize(loss: Loss, blocks: Array, jacobian: Any, unknowns: int) -> Callable[[float], Array]:
    """The function that gives the step for a damping."""
    from scipy import sparse
    from scipy.sparse.linalg import splu

    jacobian = sparse.csr_matrix(jacobian, dtype=float)
    if jacobian.shape != (blocks.size, unknowns):
        raise ValueError(f"the Jacobian must be {(blocks.size, unknowns)}, not {jacobian.shape}")
    if not np.isfinite(jacobian.data).all():
        raise ValueError("the Jacobian is not finite where the residuals are")
    corrected, factors = triggs_correction(loss, blocks)
    rows = np.arange(len(blocks) + 1)
    jacobian = sparse.bsr_matrix((factors, rows[:-1], rows)).tocsr() @ jacobian
    hessian, gradient = (jacobian.T @ jacobian).tocsc(), jacobian.T @ corrected.ravel()
    # Damping by the diagonal makes the steps independent of each unknown's unit.
    diagonal = hessian.diagonal()
    diagonal[diagonal < 1e-200] = 1.0  # an unknown that nothing holds stays where it is

    def step_for(damping: float) -> Array:
        damped = hessian + sparse.diags(damping * diagonal, format="csc")
        # Positive definite, so no pivoting is needed to spoil the sparse ordering.
        try:
            factor = splu(damped, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:  # singular after rounding
            return step_for(damping * 1000)
        step: Array = -factor.solve(gradient)
        return step

    return step_for
