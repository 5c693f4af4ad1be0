"""Finds the axes that a scan cannot see, and leaves them to the motion model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.registration.solver import (
    INDEPENDENT_SHARE,
    Alignment,
    information_of,
    twist_per_metre,
)

# The most that a bare tunnel seems to give along its axis: per query, and as an outer hold.
FALSE_HOLD, FALSE_OUTER_HOLD = 4e-3, 5.0


def coast_where_blind(fit: Alignment, reach: float, step_deviation: float = 0.0) -> Alignment:
    """What little holds a blind axis is the scan's own pattern, which would drag it to a halt."""
    if len(fit.blind_axes):  # a search has seen to it
        return fit
    hessian = fit.last.hessian
    least = _blind_deviation(fit, step_deviation) ** -2 / INDEPENDENT_SHARE
    turns_held = min(hessian.diagonal()[3:6].tolist()) > 10 * least * reach**2
    if turns_held and not fit.support.has_weak_axis:  # as good as always, and far quicker to tell
        return fit
    axes = _blind_axes(hessian[:6, :6], reach, least)
    if len(axes) == 0:
        return fit
    # Marginalise the pose, twist and acceleration along these axes out of the measurement.
    information, free = information_of(fit.prior), np.kron(np.eye(3), axes)
    held = free @ hessian
    without = np.eye(18) - held.T @ np.linalg.solve(held @ free.T + 1e-9 * np.eye(len(free)), free)
    covariance = np.linalg.inv(without @ hessian + information)
    correction = covariance @ without @ (hessian + information) @ fit.correction
    # The axes are known only roughly, so a wide prior would still let noise leak into them.
    measure = free / np.tile(twist_per_metre(reach), 3) ** 2
    correction -= free.T @ np.linalg.solve(measure @ free.T, measure @ correction)
    motion = fit.prior.corrected(correction, covariance / INDEPENDENT_SHARE)
    return replace(fit, motion=motion, correction=correction, blind_axes=axes)


def _blind_deviation(fit: Alignment, step_deviation: float) -> float:
    """An axis is blind if the scan alone fixes it no better than this, in metres."""
    in_the_open = fit.last.outer_hold > FALSE_OUTER_HOLD  # a few trees on a plain, say
    deviation = 0.3 if in_the_open else 0.05
    if fit.support.holds[0] > FALSE_HOLD:  # a vague but real hold beats a prediction in doubt
        return max(deviation, 5 * step_deviation)
    return deviation


def _blind_axes(hessian: Array, reach: float, least: float) -> Array:
    per_metre = twist_per_metre(reach)
    information, axes = np.linalg.eigh(hessian * per_metre * per_metre[:, None])
    twists: Array = axes.T[information < least]
    if len(twists):
        twists *= per_metre
        twists /= np.linalg.norm(twists, axis=1, keepdims=True)
    return twists
