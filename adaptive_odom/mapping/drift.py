"""How wrong the odometry may be, as a weight for the graph and as a bound on any correction."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.voxels import lengths

# The usual errors, as a random walk: per square root of a metre. That of turns is generous,
# as most of it is really a steady bias.
SHIFT_NOISE, TURN_NOISE = 0.01, math.radians(0.06)
# The worst that is believed, as a bias: per metre. Wider bounds would let the next aisle pass.
WORST_SHIFT, WORST_TURN = 0.005, math.radians(0.015)
BLIND_SHIFT = 0.3  # of a stretch on which the odometry could not see its motion


class Stretch(NamedTuple):
    """A part of the path, in metres."""

    travel: float = 0.0
    blind: float = 0.0  # of `travel`

    def whitening(self) -> Array:
        root = math.sqrt(max(self.travel, 1.0))
        shift = math.hypot(SHIFT_NOISE * root, BLIND_SHIFT * self.blind / 3)
        return np.diag(np.repeat([1 / shift, 1 / (TURN_NOISE * root)], 3))

    def worst_shift(self) -> float:
        return WORST_SHIFT * self.travel + BLIND_SHIFT * self.blind


def worst_drift(stretches: list[Stretch], levers: Array, reach: float) -> float:
    """Metres by which points within `reach` of a path's end may be off.

    `levers` lead from each stretch to the end: a turn counts for more the farther away it is.
    """
    turns = WORST_TURN * np.array([stretch.travel for stretch in stretches])
    swing = float(turns @ (lengths(levers) + reach))
    return sum(stretch.worst_shift() for stretch in stretches) + swing
