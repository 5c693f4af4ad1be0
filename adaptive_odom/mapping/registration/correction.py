"""How far a match is from where the odometry expects it, and whether drift can explain that."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.columns import LOWEST_STOREY
from adaptive_odom.mapping.registration.matching import SAME_POSE, discrepancy
from adaptive_odom.mapping.transforms import shifted

HEIGHT_SHARE = 0.25  # of the drift bound; real drives need 0.06


class Correction(NamedTuple):
    size: float  # m, at the sensor's reach
    bound: float  # m: how large it could be, if the match is true
    is_too_high: bool  # or too low: floors hold the height, so it drifts far less than the heading
    # Under a ceiling, a correction that leads straight up or down is likelier to be the next
    # storey than drift, whatever the bound.
    changes_storey: bool

    @classmethod
    def of(
        cls, source: Cloud, target: Cloud, found: Array, expected: Array, drift: float
    ) -> Correction:
        """Both poses are T_target_source. `drift` is the odometry's worst, in metres."""
        cell, rise = target.cell, float((found - expected)[:3, 3] @ target.up)
        size, bound = discrepancy(found, expected, cell), drift + SAME_POSE * cell
        if abs(rise) < LOWEST_STOREY / 2:
            return cls(size, bound, False, False)
        sideways = discrepancy(found, shifted(rise * target.up) @ expected, cell)
        changes_storey = abs(rise) > 2 * sideways and (
            source.has_ceiling(np.zeros(3)) or target.has_ceiling(found[:3, 3])
        )
        return cls(size, bound, abs(rise) > HEIGHT_SHARE * bound, changes_storey)

    @property
    def is_possible(self) -> bool:
        return self.size <= self.bound and not (self.is_too_high or self.changes_storey)
