"""One topic's wheel messages as twists, also where a driver fills only the pose."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_log
from adaptive_odom.io.frames import transform_of
from adaptive_odom.io.samples import wheel_sample
from adaptive_odom.scan import WheelSample

# Between two poses whose difference is taken. Over less, the stamps' jitter would be the speed.
SHORTEST_NS, LONGEST_NS = 15_000_000, 1_000_000_000
STILL = 1e-6  # m/s or rad/s; less is rounding
FROM_THE_POSE = "The wheels' messages have a pose that moves and a twist of zero: using the pose"


class WheelDecoder:
    """The twist's linear or angular half counts from the first time that it is not zero.

    So a driver that fills the twist is believed at a stop, even if its pose is reset there.
    """

    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn, self._has_warned = warn, False
        self._is_filled = np.zeros(6, bool)
        self._last: tuple[int, Array] | None = None  # a stamp and its pose

    def decode(self, message: Any) -> WheelSample | None:
        """None if the twist is zero, and the pose cannot yet say whether that is true."""
        sample = wheel_sample(message)
        self._is_filled |= (sample.twist != 0).reshape(2, 3).any(axis=1).repeat(3)
        if self._is_filled.all() or (pose := _pose_of(message)) is None:
            return sample
        last_ns, last_pose = self._last or (sample.stamp_ns - 2 * LONGEST_NS, pose)
        span_ns = sample.stamp_ns - last_ns
        if not 0 <= span_ns < SHORTEST_NS:
            self._last = sample.stamp_ns, pose
        if not SHORTEST_NS <= span_ns <= LONGEST_NS:
            return sample if sample.twist.any() and not self._has_warned else None
        moved = se3_log(invert(last_pose) @ pose) * 1e9 / span_ns
        if np.abs(moved[~self._is_filled]).max() < STILL:
            return sample
        if not self._has_warned:
            self._has_warned = True
            self._warn(FROM_THE_POSE)
        twist = np.where(self._is_filled, sample.twist, moved)
        # A difference is the speed halfway. A driver's own half keeps its stamp.
        age_ns = 0 if self._is_filled.any() else span_ns // 2
        return replace(sample, twist=twist, stamp_ns=sample.stamp_ns - age_ns)


def _pose_of(message: Any) -> Array | None:
    if not hasattr(message, "pose"):
        return None
    try:
        return transform_of(message.pose.pose.position, message.pose.pose.orientation)
    except ValueError:  # a driver that fills only the twist may leave the quaternion zero
        return None
