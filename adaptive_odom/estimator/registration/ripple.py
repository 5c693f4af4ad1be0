"""The motion within a sweep that a twist and its derivative cannot describe, such as vibration."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.geometry import Array

NODES = CONSTANTS["RIPPLE_NODES"]


@dataclass(frozen=True)
class Ripple:
    """Small motions at even times from the sweep's start to its end, where the motion is zero."""

    twists: Array  # (NODES, 6): a shift and a rotation vector
    duration: float  # seconds

    @property
    def angle(self) -> float:
        """The largest turn about an axis, in radians."""
        return float(np.abs(self.twists[:, 3:]).max())

    def apply(self, points: Array, times: Array) -> Array:
        """The (N, 3) points as a sensor without the ripple would have seen them.

        `times` are seconds after the sweep's end. This comes before the usual deskewing.
        """
        nodes = np.linspace(-self.duration, 0.0, len(self.twists))
        twists = np.column_stack([np.interp(times, nodes, column) for column in self.twists.T])
        shift, turn = twists[:, :3], twists[:, 3:]
        first = np.cross(turn, points) + shift
        moved: Array = points + first + np.cross(turn, first) / 2
        return moved
