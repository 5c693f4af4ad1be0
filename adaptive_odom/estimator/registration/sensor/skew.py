"""Finds out whether clouds that have point times were deskewed before they came."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sensor.overlap import Overlap, RobustFit, Sighting
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.geometry import Array, invert, se3_exp, se3_log

SCANS_APART = 3  # neighbouring scans are skewed so much alike that they agree either way
LEAST_SKEW = 0.03  # metres that the sweep's motion must shift a typical point by
PAIR_NOISE = 0.005  # metres
# The solver's twist is fitted to these very points, which lowers their mean loss by up to this.
OVERFIT = 0.1
# A vote is a z-score. Weak ones are dropped and strong ones capped, so a verdict takes three.
LEAST_VOTE, MOST_VOTE, VERDICT = 2.5, 8.0, 20.0


class Placings(NamedTuple):
    """A sighting's points in the map's frame, in two other ways than the solver's."""

    sighting: Sighting
    rigid: Array  # as they came
    steady: Array  # deskewed by the mean twist since the last scan, which is not fitted to them


class SkewCheck:
    """Votes while the sensor moves, until there is a verdict. After that it costs nothing."""

    def __init__(self) -> None:
        self._tally = 0.0  # positive if the clouds are skewed, as their times say
        self.forget_map()

    @property
    def already_deskewed(self) -> bool:
        return self._tally <= -VERDICT

    def forget_map(self) -> None:
        self._first: Motion | None = None
        self._last: Motion | None = None
        self._keyframe: Placings | None = None
        self._scans_since = SCANS_APART

    def learn(
        self, scan: ThinnedScan, duration: float, motion: Motion, sight: Callable[[], Sighting]
    ) -> None:
        if abs(self._tally) >= VERDICT:
            return
        self._first, last, self._last = self._first or motion, self._last, motion
        self._scans_since += 1
        if last is None or self._scans_since < SCANS_APART:
            return
        self._scans_since = 0
        twist = se3_log(invert(last.pose) @ motion.pose) / (motion.stamp - last.stamp)
        skew = duration * (math.hypot(*twist[:3]) + scan.reach * math.hypot(*twist[3:]))
        old, self._keyframe = self._keyframe, _placed(sight(), twist) if skew > LEAST_SKEW else None
        if old and self._keyframe:
            vote = _vote(old, self._keyframe, scan.voxel_size)
            if abs(vote) > LEAST_VOTE:
                self._tally += min(max(vote, -MOST_VOTE), MOST_VOTE)

    def unbiased(self, motion: Motion, duration: float) -> Motion:
        """Deskewing twice put each pose ahead by half a sweep, the map's first one included."""
        first = self._first or motion
        at_first = first.pose @ se3_exp(first.twist * duration / 2) @ invert(first.pose)
        pose = at_first @ motion.pose @ se3_exp(-motion.twist * duration / 2)
        return replace(motion, pose=pose, ripple=None)


def _placed(sighting: Sighting, twist: Array) -> Placings:
    rigid = sighting.turned(sighting.points) + sighting.pose[:3, 3]
    velocities = sighting.turned(twist[:3] + np.cross(twist[3:], sighting.points))
    return Placings(sighting, rigid, rigid + sighting.times[:, None] * velocities)


def _vote(old: Placings, new: Placings, voxel_size: float) -> float:
    """By how many standard deviations two scans agree better if they are deskewed."""
    overlap = Overlap(old.sighting, new.sighting, voxel_size, PAIR_NOISE)
    if not overlap.is_ample:
        return 0.0
    rigid = RobustFit.of(overlap.by_pose, overlap.gaps(old.rigid, new.rigid))

    def gains_over_rigid(old_points: Array, new_points: Array) -> Array:
        fit = RobustFit.of(overlap.by_pose, overlap.gaps(old_points, new_points))
        floor = min(fit.width, rigid.width) ** 2
        gains: Array = np.log((floor + rigid.residuals**2) / (floor + fit.residuals**2))
        return gains

    # Where scans are left out and the sensor is shaken, the mean twist is not that of the sweep.
    if gains_over_rigid(old.sighting.placed, new.sighting.placed).mean() > OVERFIT:
        return MOST_VOTE
    gains = gains_over_rigid(old.steady, new.steady)
    return float(gains.sum() / math.sqrt(gains @ gains + 1e-12))
