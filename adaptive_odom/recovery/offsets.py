"""Where a search looks. An offset is the twist from the predicted pose to another."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, se3_log
from adaptive_odom.motion.state import Motion
from adaptive_odom.registration.scan_problem import ScanProblem
from adaptive_odom.registration.support import Support

TURN_STRIDE = 0.5  # radians between offsets, for a turn on the spot
MOST_SHIFTS, MOST_TURNS = 8, 6  # to either side of a centre


class Offsets:
    """Spaces them by the cells in use, and spreads them as far as the prediction is in doubt."""

    def __init__(self, problem: ScanProblem, last: Motion, prior: Motion) -> None:
        self._problem, self._prior = problem, prior
        self._travel = -(invert(prior.pose) @ last.pose)[:3, 3]
        self._distance = prior.distance_from(last)

    def to(self, pose: Array) -> Array:
        return se3_log(invert(self._prior.pose) @ pose)

    def around(self, centre: Array, support: Support, on_the_spot: bool) -> Iterator[Array]:
        """Along the way, about the vertical and sideways, the nearest first."""
        along, up = self.way(support), support.axes[np.abs(support.axes[:, 2]).argmax()]
        aside = np.cross(up, along) if abs(up @ along) < 0.85 else support.axes[1]
        stride, turn = 3 * self._problem.cell_size, TURN_STRIDE * np.r_[0, 0, 0, up]
        if not on_the_spot:  # a bend moves the sensor sideways too
            turn[:3] = np.cross(turn[3:], self._travel / 2)
            turn *= self._problem.reach / (self._problem.reach + self._distance)
        lengthwise = max(stride, self._distance / 12)  # full braking is far beyond the usual
        rays = [
            (shift_by(lengthwise * along), max(self._distance / lengthwise, 2)),
            (turn, min(max(3 * self._deviation_in(turn), 1), MOST_TURNS)),
            (shift_by(stride * aside), 2),
        ]
        T_prior_centre = se3_exp(centre)
        for multiple in range(1, MOST_SHIFTS + 1):
            for step in (step for step, most in rays if multiple <= most):
                for sign in (1, -1):
                    yield se3_log(T_prior_centre @ se3_exp(sign * multiple * step))

    def in_line(self, through: Array, axis: Array, most: int) -> list[Array]:
        """A row, of at most so many to each side of the one level with the prediction."""
        T_prior_through = se3_exp(through)
        middle = invert(T_prior_through)[:3, 3] @ axis
        extent = 3 * self._deviation_in(shift_by(axis))
        stride = max(2 * self._problem.cell_size, extent / most)
        count = math.ceil(extent / stride)
        distances = middle + stride * np.arange(-count, count + 1)
        return [se3_log(T_prior_through @ se3_exp(shift_by(far * axis))) for far in distances]

    def way(self, support: Support) -> Array:
        """The direction that is most in doubt."""
        weakest: Array = support.axes[0]
        # A poor fit says little about the scene; a long way is in doubt along itself.
        far = self._distance > 12 * self._problem.cell_size
        astray = abs(weakest @ self._travel) < 0.9 * self._distance
        return self._travel / self._distance if far and astray else weakest

    def _deviation_in(self, step: Array) -> float:
        """The prediction's standard deviation along a shift or a turn, in such steps."""
        part = slice(3, 6) if step[3:].any() else slice(0, 3)
        variance = step[part] @ self._prior.covariance[part, part] @ step[part]
        return math.sqrt(variance) / float(step[part] @ step[part])


def shift_by(vector: Array) -> Array:
    """The twist that moves by this vector and does not turn."""
    return np.concatenate([vector, np.zeros(3)])
