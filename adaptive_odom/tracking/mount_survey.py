"""Measures one LiDAR's mount over a few seconds.

The poses are those of the reference LiDAR tracked alone, since fused ones share a mount's error.
"""

from __future__ import annotations

import math
from collections.abc import Generator

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.geometry import Array, invert, se3_exp, se3_log
from adaptive_odom.tracking.merging import Part
from adaptive_odom.tracking.mount_fit import PLANAR_AXES, PRIOR, MountFit, View, fit_mount
from adaptive_odom.tracking.own_motion import OwnMotion

VIEWS = 8  # for one fit
# The next view is taken after so many metres or radians, within these limits in seconds.
SPACING, SOONEST, LATEST = np.array([0.5, 0.2]), 0.19, 0.49
NOTABLE = np.repeat([0.05, math.radians(0.5)], 3)  # less does no harm, and may be a sensor's bias
CLOCK_ERROR = 0.03  # s; by which two LiDARs' stamps may differ, which looks like a shift ahead
SIGNIFICANT = 3.0  # standard deviations
KNOWN = 2 * NOTABLE  # the standard deviation at which a LiDAR that was left out is taken in
FAR_OFF = math.radians(20.0)  # a fit does not find its way from there


def size_of(transform: Array) -> Array:
    """Metres and radians."""
    return np.array([np.linalg.norm(transform[:3, 3]), np.linalg.norm(se3_log(transform)[3:])])


def is_notable(change: Array) -> bool:
    return bool((size_of(change) > NOTABLE[2:4]).any())


class Survey:
    def __init__(self, config: Config) -> None:
        self._config, self.motion = config, OwnMotion(config)
        self._speeds: Array = np.zeros(6)  # the LiDAR's mean speeds during the last fit's views
        self._has_failed = False  # the last fit, from the mount in use
        self._views: list[tuple[View, View]] = []  # the reference's, and its own
        self._viewed: Estimate | None = None
        self._fitting: Generator[None, None, MountFit | None] | None = None
        self._found: MountFit | None = None  # of the last fits, while they agree

    def add(
        self, reference: Part, estimate: Estimate, part: Part, mount: Array, is_in_use: bool
    ) -> Array | None:
        """Takes the reference's estimate and T_reference_lidar, and returns that once it is known.

        One fit confirms a mount in use. To replace it takes two that agree, from separate scans.
        """
        self.motion.add(estimate, reference.is_flat, part, mount)
        self._look(reference, estimate, part)
        if self._fitting:
            try:
                next(self._fitting)
            except StopIteration as end:
                self._fitting = None
                return self._judge(end.value, mount, is_in_use, reference.is_flat or part.is_flat)
        elif len(self._views) == VIEWS:
            start = mount if is_in_use and not self._has_failed else self.motion.guess(mount)
            if self._found:
                start = self._found.T_reference_lidar
            twists, views, self._views = self.motion.take_new_twists(), self._views, []
            self._speeds = np.abs(twists[:, 1].mean(axis=0)) if len(twists) else np.zeros(6)
            self._fitting = fit_mount(views, twists, start, reference.is_flat, part.is_flat)
        return None

    def _look(self, reference: Part, estimate: Estimate, part: Part) -> None:
        if estimate.status != Status.OK:
            self._views = []
        elif len(self._views) < VIEWS and self._is_due(estimate):
            theirs, own = (View.of(p.scan, estimate, self._config) for p in (reference, part))
            self._views.append((theirs, own))
            self._viewed = estimate

    def _is_due(self, estimate: Estimate) -> bool:
        if self._viewed is None:
            return True
        elapsed = estimate.stamp - self._viewed.stamp
        has_moved = (size_of(invert(self._viewed.pose) @ estimate.pose) > SPACING).any()
        return elapsed >= (SOONEST if has_moved else LATEST)

    def _judge(
        self, fit: MountFit | None, mount: Array, is_in_use: bool, is_flat: bool
    ) -> Array | None:
        self._has_failed = fit is None and not self._has_failed
        joint = _joined(self._found, fit) if self._found and fit else None
        self._found = found = joint or fit
        if found is None:
            return None
        judged = np.isin(range(6), PLANAR_AXES) | (not is_flat)
        is_known = bool((found.deviations < KNOWN)[judged].all())
        change = judged * se3_log(invert(mount) @ found.T_reference_lidar)
        bias = CLOCK_ERROR * self._speeds
        is_off = np.abs(change) > np.maximum(NOTABLE, SIGNIFICANT * found.deviations + bias)
        if is_in_use and not is_off.any():
            return mount if is_known else None
        if joint is None or not (is_in_use or is_known):
            return None
        if not is_in_use:
            return found.T_reference_lidar
        return np.asarray(mount @ se3_exp(change * (np.abs(change) > 2 * found.deviations + bias)))


def _joined(one: MountFit, other: MountFit) -> MountFit | None:
    """None if they disagree."""
    between = se3_log(invert(one.T_reference_lidar) @ other.T_reference_lidar)
    tolerance = SIGNIFICANT * np.hypot(one.deviations, other.deviations)
    if (np.abs(between) > np.maximum(NOTABLE, tolerance)).any():
        return None
    information = one.information + other.information
    step = np.linalg.solve(information + PRIOR, other.information @ between)
    return MountFit(one.T_reference_lidar @ se3_exp(step), information)
