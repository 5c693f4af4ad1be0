"""Robust rigid alignment of points whose matches are given, some of them wrongly."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from adaptive_odom.config import Config, nearest_name_hint, settings_of
from adaptive_odom.estimator.devices.choice import choose_backend
from adaptive_odom.estimator.registration.pair_problem import PairProblem
from adaptive_odom.geometry import Array, invert, se3_exp
from adaptive_odom.robust import RESIDUALS, Kernel, make_kernel
from adaptive_odom.robust.wary_start import with_wary_start

_TOLERANCE = 1e-6  # of the clouds' size: about what single precision resolves
_SETTLED_ITERATIONS, _ALL_ITERATIONS = 200, 2000


def register_pairs(
    source: Array,
    target: Array,
    kernel: str = "adaptive",
    *,
    initial: Array | None = None,
    **settings: Any,
) -> Array:
    """The 4x4 T_target_source that best lays each row of `source` on that row of `target`.

    Both are (N, 3); pairs with a NaN or an infinity are left out. The search starts from
    `initial`, or else from the least-squares alignment. `settings` are those of `Config`, such as
    `device` or `kernel_scale`, which is in the points' own unit. Raises ValueError for input that
    does not determine a pose.
    """
    source, target = _finite_pairs(source, target)
    # Centred and of unit size, single precision is enough and the points' unit does not matter.
    source_centre, target_centre = np.median(source, axis=0), np.median(target, axis=0)
    source, target = source - source_centre, target - target_centre
    source_reach, target_reach = np.linalg.norm(source, axis=1), np.linalg.norm(target, axis=1)
    size = 2 * float(np.median(source_reach) or source_reach.max()) or 1.0
    # A table of weights ends somewhere; a pair that no rotation brings within it is no match.
    plausible = np.abs(source_reach - target_reach) < RESIDUALS[-1] * size
    source, target = source[plausible] / size, target[plausible] / size
    _require_spread(source, target)

    config = _config_for(size, kernel, settings)
    T_source_centred, T_target_centred = _shift(source_centre), _shift(target_centre)
    if initial is None:
        start = _least_squares(source, target)
    else:
        start = invert(T_target_centred) @ _rigid(initial) @ T_source_centred
        start[:3, 3] /= size
    chosen = with_wary_start(make_kernel(config))
    backend, _ = choose_backend(config.device, config.threads)
    aligned = _align(PairProblem(backend, source, target), chosen, start)
    aligned[:3, 3] *= size
    T_target_source: Array = T_target_centred @ aligned @ invert(T_source_centred)
    return T_target_source


def _align(problem: PairProblem, kernel: Kernel, pose: Array) -> Array:
    """Learn the kernel and take a Gauss-Newton step in turn, until neither changes."""
    fit, weights, settled_iterations = None, np.ones(len(RESIDUALS), np.float32), 0
    for _ in range(_ALL_ITERATIONS):
        histogram, hessian, gradient = problem.linearize(pose, weights)
        fit = kernel.fit(histogram, 3, previous=fit)
        relearned = not np.array_equal(fit.weights, weights)
        if relearned:
            weights = fit.weights
            _, hessian, gradient = problem.linearize(pose, weights)
        if not hessian.any():
            raise ValueError(
                "the kernel gives every pair zero weight: raise kernel_scale, or pass `initial`"
            )
        step = np.linalg.lstsq(hessian, -gradient, rcond=1e-9)[0]
        pose = pose @ se3_exp(step)
        settled_iterations += fit.settled
        at_rest = fit.settled and not relearned and np.abs(step).max() < _TOLERANCE
        if at_rest or settled_iterations == _SETTLED_ITERATIONS:
            break
    return pose


def _least_squares(source: Array, target: Array) -> Array:
    source_mean, target_mean = source.mean(axis=0), target.mean(axis=0)
    pose = np.eye(4)
    pose[:3, :3] = _nearest_rotation((target - target_mean).T @ (source - source_mean))
    pose[:3, 3] = target_mean - pose[:3, :3] @ source_mean
    return pose


def _nearest_rotation(matrix: Array) -> Array:
    left, _, right = np.linalg.svd(matrix)
    rotation: Array = left * [1.0, 1.0, np.sign(np.linalg.det(left @ right))] @ right
    return rotation


def _shift(translation: Array) -> Array:
    transform = np.eye(4)
    transform[:3, 3] = translation
    return transform


def _config_for(size: float, kernel: str, settings: dict[str, Any]) -> Config:
    """The settings, with `kernel_scale` in units of the clouds' size."""
    known = settings_of(Config)
    for name in settings.keys() - known.keys():
        raise ValueError(f"unknown setting '{name}'{nearest_name_hint(name, known)}")
    described = known["kernel_scale"]
    # The bounds apply after the change of unit.
    scale = replace(described, bounds=None).checked(settings.get("kernel_scale", described.default))
    if not 0 < scale < np.inf:
        raise ValueError(f"kernel_scale must be positive and finite, not {scale!r}")
    assert described.bounds
    relative = float(np.clip(scale / size, *described.bounds))
    return Config(kernel=kernel, **{**settings, "kernel_scale": relative})


def _finite_pairs(source: Array, target: Array) -> tuple[Array, Array]:
    source, target = np.asarray(source, float), np.asarray(target, float)
    if source.shape != target.shape or source.shape[1:] != (3,):
        raise ValueError(
            f"source and target must both be (N, 3), not {source.shape} and {target.shape}"
        )
    finite = np.isfinite(source).all(axis=1) & np.isfinite(target).all(axis=1)
    if finite.sum() < 3:
        raise ValueError(f"a pose needs at least 3 finite pairs, and there are {finite.sum()}")
    return source[finite], target[finite]


def _require_spread(source: Array, target: Array) -> None:
    if len(source) < 3:
        raise ValueError("source and target differ too much in size to match; check their units")
    for name, points in (("source", source), ("target", target)):
        extents = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
        if extents[1] <= 1e-6 * extents[0]:
            raise ValueError(f"the {name} points lie on one line, which leaves a rotation open")


def _rigid(initial: Array) -> Array:
    pose = np.array(initial, float)
    if pose.shape == (4, 4) and np.isfinite(pose).all():
        rigid = _shift(pose[:3, 3])
        rigid[:3, :3] = _nearest_rotation(pose[:3, :3])
        if np.allclose(rigid, pose, atol=1e-3):
            return rigid
    raise ValueError("initial must be a rigid 4x4 transform")
