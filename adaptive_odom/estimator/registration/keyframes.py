"""Chooses the scans that go into the map: those that add something."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.thinning import ThinnedScan

SETTLING_SCANS = 10  # all of which are mapped, at first and after any that was hard to align
MOST_SKIPPED = 2  # in a row, so that the map follows what moves
NEW_VIEW = 0.12  # how far the last keyframe's points have moved, as a share of their range


class Keyframes:
    def __init__(self) -> None:
        self._easy_scans, self._skipped, self._pose = 0, 0, np.eye(4)

    def takes(self, scan: ThinnedScan, motion: Motion, was_easy: bool) -> bool:
        """A sparse scan, which had no patches to spare, is always taken."""
        self._easy_scans = self._easy_scans + 1 if was_easy and scan.chance < 1 else 0
        may_skip = self._easy_scans > SETTLING_SCANS and self._skipped < MOST_SKIPPED
        if may_skip and self._change_to(motion, scan.reach) < NEW_VIEW:
            self._skipped += 1
            return False
        self._skipped, self._pose = 0, motion.pose
        return True

    def _change_to(self, motion: Motion, reach: float) -> float:
        x, y, z, shift = (motion.pose - self._pose).T.tolist()
        return math.hypot(*x, *y, *z) / math.sqrt(2) + math.hypot(*shift) / reach
