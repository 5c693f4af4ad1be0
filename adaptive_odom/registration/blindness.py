"""Finds the axes that a scan cannot see, and leaves them to the motion model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.registration.motion import Motion
from adaptive_odom.registration.solver import INDEPENDENT_SHARE, Alignment, information_of

# An axis is blind if a scan alone fixes it no better than this, in metres. After a gap the
# prediction is poorer, so the bound grows with the time since the last scan.
BLIND_DEVIATION, BLIND_DEVIATION_PER_SECOND = 0.05, 0.45


def coast_where_blind(fit: Alignment, prior: Motion, reach: float, elapsed: float) -> Alignment:
    """What little holds a blind axis is the scan's own pattern, which would drag it to a halt."""
    hessian = fit.last.hessian
    least = max(BLIND_DEVIATION, BLIND_DEVIATION_PER_SECOND * elapsed) ** -2 / INDEPENDENT_SHARE
    turns_held = min(hessian.diagonal()[3:6].tolist()) > 10 * least * reach**2
    if turns_held and not fit.support.has_weak_axis:  # as good as always, and far quicker to tell
        return fit
    axes = _blind_axes(hessian[:6, :6], reach, least)
    if len(axes) == 0:
        return fit
    # Marginalise the pose, twist and acceleration along these axes out of the measurement.
    information, free = information_of(prior), np.kron(np.eye(3), axes)
    held = free @ hessian
    without = np.eye(18) - held.T @ np.linalg.solve(held @ free.T + 1e-9 * np.eye(len(free)), free)
    covariance = np.linalg.inv(without @ hessian + information)
    correction = covariance @ without @ (hessian + information) @ fit.correction
    # The axes are known only roughly, so a wide prior would still let noise leak into them.
    correction -= free.T @ np.linalg.solve(free @ free.T, free @ correction)
    motion = prior.corrected(correction, covariance / INDEPENDENT_SHARE)
    return replace(fit, motion=motion, correction=correction, blind_axes=axes)


def _blind_axes(hessian: Array, reach: float, least: float) -> Array:
    # A turn counts by how far it moves the points.
    per_metre = np.array([1.0, 1.0, 1.0, 1 / reach, 1 / reach, 1 / reach])
    information, axes = np.linalg.eigh(hessian * per_metre * per_metre[:, None])
    twists: Array = axes.T[information < least]
    if len(twists):
        twists *= per_metre
        twists /= np.linalg.norm(twists, axis=1, keepdims=True)
    return twists
