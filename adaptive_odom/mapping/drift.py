"""How wrong the odometry may be, as a weight for the graph and as a bound on any correction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, hat
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.voxels import lengths

# The usual errors, as a random walk: per square root of a metre. That of turns is generous,
# as most of it is really a steady bias.
SHIFT_NOISE, TURN_NOISE = 0.01, math.radians(0.06)
# The worst that is believed, as a bias: per metre. Wider bounds would let the next aisle pass.
WORST_SHIFT, WORST_TURN = 0.005, math.radians(0.015)
# What a 2D laser adds to those: it sees a few hundred points, and mostly near ones.
FLAT_TURN_NOISE, FLAT_WORST_TURN = math.radians(0.3), math.radians(0.15)
FLAT_WORST_SHIFT = 0.015
BLIND_SHIFT = 0.3  # of a stretch on which the odometry could not see its motion


class Stretch(NamedTuple):
    """A part of the path, in metres."""

    travel: float = 0.0
    blind: float = 0.0  # of `travel`
    flat: float = 0.0  # of `travel`, with only a 2D laser

    def extended(self, before: Array | None, scan: PosedScan, is_flat: bool) -> Stretch:
        """With the step to this scan from the pose before it."""
        if before is None or scan.status == Status.STARTED:
            return self
        step = math.dist(scan.position, before[:3, 3])
        is_blind = scan.status != Status.OK
        return Stretch(self.travel + step, self.blind + step * is_blind, self.flat + step * is_flat)

    def since(self, earlier: Stretch) -> Stretch:
        return Stretch(*(now - then for now, then in zip(self, earlier, strict=True)))

    def deviations(self, least_travel: float = 0.0) -> Array:
        """Of the position and of the rotation."""
        root = math.sqrt(max(self.travel, least_travel))
        turn = math.hypot(TURN_NOISE * root, FLAT_TURN_NOISE * math.sqrt(self.flat))
        shift = math.hypot(SHIFT_NOISE * root, BLIND_SHIFT * self.blind / 3)
        return np.repeat([shift, turn], 3)

    def whitening(self) -> Array:
        return np.diag(1 / self.deviations(least_travel=1.0))

    def worst_shift(self) -> float:
        return WORST_SHIFT * self.travel + FLAT_WORST_SHIFT * self.flat + BLIND_SHIFT * self.blind

    def worst_turn(self) -> float:
        return WORST_TURN * self.travel + FLAT_WORST_TURN * self.flat


def carried(covariance: Array, lever: Array, stretch: Stretch) -> Array:
    """A pose's covariance at the end of a stretch that leads along `lever`, in the same axes."""

    def swung(covariance: Array, lever: Array) -> Array:
        jacobian = np.eye(6)
        jacobian[:3, 3:] = -hat(lever)
        moved: Array = jacobian @ covariance @ jacobian.T
        return moved

    total: Array = swung(covariance, lever) + swung(np.diag(stretch.deviations() ** 2), lever / 2)
    return total


def worst_drift(stretches: list[Stretch], levers: Array, reach: float) -> float:
    """Metres by which points within `reach` of a path's end may be off.

    `levers` lead from each stretch to the end: a turn counts for more the farther away it is.
    """
    turns = np.array([stretch.worst_turn() for stretch in stretches])
    swing = float(turns @ (lengths(levers) + reach))
    return sum(stretch.worst_shift() for stretch in stretches) + swing
