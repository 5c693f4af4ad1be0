"""Chooses the scans that go into the map: those that add something."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.thinning import ThinnedScan

SETTLING_SCANS = 10  # all of which are mapped, at first and after any that was hard to align
MOST_SKIPPED = 2  # in a row, so that the map follows what moves
FULL_SCAN = 3000  # patches, at an effort of 1; a settled map needs no more from each scan
DENSE = 0.5  # the chance of a lone point to be kept; only a scan with so many to spare is skipped
NEW_VIEW = 0.2  # how far the last keyframe's points have moved, as a share of their range


class Keyframes:
    def __init__(self, effort: float) -> None:
        self._full = FULL_SCAN * effort
        self._easy_scans, self._skipped, self._pose = 0, 0, np.eye(4)

    def chance_for(self, scan: ThinnedScan, motion: Motion, was_easy: bool) -> float:
        """The patches whose tickets are below it go into the map. A sparse scan gives all."""
        self._easy_scans = self._easy_scans + 1 if was_easy and scan.count > self._full else 0
        is_settled, skipped = self._easy_scans > SETTLING_SCANS, self._skipped
        may_skip = is_settled and skipped < MOST_SKIPPED and scan.chance < DENSE
        if may_skip and self._change_to(motion, scan.reach) < NEW_VIEW:
            self._skipped += 1
            return 0.0
        self._skipped, self._pose = 0, motion.pose
        return scan.chance * self._full / scan.count if is_settled and not skipped else 1.0

    def _change_to(self, motion: Motion, reach: float) -> float:
        x, y, z, shift = (motion.pose - self._pose).T.tolist()
        return math.hypot(*x, *y, *z) / math.sqrt(2) + math.hypot(*shift) / reach
