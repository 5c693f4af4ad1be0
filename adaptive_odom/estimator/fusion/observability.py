"""Finds the axes along which a scan does not fix the step."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptive_odom.estimator.registration.solver import (
    INDEPENDENT_SHARE,
    NO_AXES,
    Alignment,
    information_of,
    twist_per_metre,
)
from adaptive_odom.estimator.registration.support import NOISE_SHARE
from adaptive_odom.geometry import Array

FALSE_SUPPORT = 4e-3  # per query: the most that a bare tunnel seems to give along its axis
# An axis is blind if the scan alone fixes it no better than this, in metres. The wider bound holds
# where real features constrain it, however vaguely, as on a plain with a few trees.
BLIND_DEVIATION, VAGUE_DEVIATION = 0.05, 0.5
# What `ok` promises of a step: metres plus a share of its length, and radians.
STEP_TOLERANCE, STEP_SHARE, TURN_TOLERANCE = 0.03, 0.2, math.radians(3.0)
# Standard deviations that have to fit into the tolerance. Leaving `degenerate` takes more, or a
# covariance that hovers at the bound would pass for `ok` whenever it is underestimated.
DEVIATIONS, DEVIATIONS_TO_RECOVER = 2.0, 2.5


def coast_where_blind(fit: Alignment, reach: float, is_adrift: bool) -> Alignment:
    """What seems to constrain a blind axis is the scan's pattern, which would drag it to a halt."""
    hessian, is_supported = fit.last.hessian, fit.support.weakest_share > FALSE_SUPPORT
    least = (VAGUE_DEVIATION if is_supported else BLIND_DEVIATION) ** -2 / INDEPENDENT_SHARE
    turns_held = min(hessian.diagonal()[3:6].tolist()) > 10 * least * reach**2
    if turns_held and not fit.support.has_weak_axis:  # as good as always, and far quicker to tell
        return fit
    per_metre = twist_per_metre(reach)
    strengths, axes = np.linalg.eigh(hessian[:6, :6] * per_metre * per_metre[:, None])
    axes = _unit_rows(axes.T[strengths < least] * per_metre)
    if len(axes) == 0:
        axes = fit.blind_axes  # as a search found them
    is_bare = fit.support.is_bare_passage and fit.support.certain[0] < NOISE_SHARE / 2
    if len(axes) == 0 and is_adrift and (is_bare or not is_supported):
        axes = fit.support.weakest_twist[None]
    if len(axes) == 0:
        return fit
    # Marginalise the pose, twist and acceleration along these axes out of the measurement.
    information, free = information_of(fit.prior), np.kron(np.eye(3), axes)
    held = free @ hessian
    without = np.eye(18) - held.T @ np.linalg.solve(held @ free.T + 1e-9 * np.eye(len(free)), free)
    covariance = np.linalg.inv(without @ hessian + information)
    correction = covariance @ without @ (hessian + information) @ fit.correction
    # The axes are known only roughly, so a wide prior would still let noise leak into them.
    measure = free / np.tile(per_metre, 3) ** 2
    correction -= free.T @ np.linalg.solve(measure @ free.T, measure @ correction)
    motion = fit.prior.corrected(correction, covariance / INDEPENDENT_SHARE)
    return replace(fit, motion=motion, correction=correction, blind_axes=axes)


def uncertain_axes(covariance: Array, distance: float, was_degenerate: bool) -> Array:
    """The unit twists along which a step of this length and covariance may break `ok`'s promise."""
    deviations = DEVIATIONS_TO_RECOVER if was_degenerate else DEVIATIONS
    shift, turn = (STEP_TOLERANCE + STEP_SHARE * distance) / deviations, TURN_TOLERANCE / deviations
    x, y, z, roll, pitch, yaw = covariance.diagonal().tolist()
    if (x + y + z) / shift**2 + (roll + pitch + yaw) / turn**2 < 1:
        return NO_AXES
    tolerances = np.repeat([shift, turn], 3)
    variances, axes = np.linalg.eigh(covariance / tolerances / tolerances[:, None])
    return _unit_rows(axes.T[variances > 1] * tolerances)


def _unit_rows(twists: Array) -> Array:
    rows: Array = twists / np.linalg.norm(twists, axis=1, keepdims=True)
    return rows
