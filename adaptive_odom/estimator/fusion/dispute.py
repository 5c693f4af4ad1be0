"""Settles who is right when the scans and the other sensors differ on the velocity.

Scans lock on to whatever travels along, such as lorries or a lift's cabin. Wheels slip, and an IMU
comes loose. So none is the judge: two against one decide, and one against one is reported.
"""

from __future__ import annotations

import enum
import math

import numpy as np

from adaptive_odom.estimator.fusion.promise import step_tolerance
from adaptive_odom.estimator.registration.motion import LONGEST_COAST
from adaptive_odom.geometry import Array

# The share of the wheels' dissent that the IMU has felt, if it sides with them or with the scans.
FELT, NOT_FELT = 0.45, 0.15
QUIET_STEPS = 10  # in a row, on which outvoted scans agree again
PROVING_WAY = 10.0  # m beyond the wheels' count; traffic hides a motion, but does not make one up


class Verdict(enum.Enum):
    AGREED = ""
    OPEN = "the scans and the wheels disagree on the speed, and nothing shows which is right"
    SCANS_ALONE = "the IMU feels a motion that the scans do not show, as in a lift or in traffic"
    WHEELS_OUTVOTED = "outvoted"
    SCANS_OUTVOTED = "the wheels and the IMU show a motion that the scans do not: following them"


class Dispute:
    def __init__(self) -> None:
        self._verdict, self._axis, self._quiet = Verdict.AGREED, np.zeros(3), 0
        self._felt = np.zeros(3)  # the IMU's velocity less the filter's, fading
        self._unwatched = np.zeros(3)  # the wheels' dissent from before the IMU could tell
        self._surplus = 0.0  # metres
        self.holds_calibration = False

    @property
    def message(self) -> str:
        """Why the pose cannot be `ok`; or empty."""
        return "" if self._verdict == Verdict.WHEELS_OUTVOTED else str(self._verdict.value)

    @property
    def outvoted_axis(self) -> Array | None:
        """The unit twist along which the scans are not heard."""
        is_outvoted = self._verdict == Verdict.SCANS_OUTVOTED
        return np.concatenate([self._axis, np.zeros(3)]) if is_outvoted else None

    def hear(
        self, velocity: Array, wheels: Array, imu: Array | None, elapsed: float, is_proven: bool
    ) -> None:
        """Takes the velocity after a scan, and the others' dissent from it along the sensor's axes.

        The IMU's is what the scan has just taken from its velocity; None if it cannot tell.
        Alone it is heard only if it `is_proven`.
        """
        speed = math.hypot(*velocity)
        tolerance, dissent = step_tolerance(speed * elapsed) / elapsed / 2, math.hypot(*wheels)
        fading = math.exp(-elapsed / LONGEST_COAST)
        self._felt = np.zeros(3) if imu is None else fading * self._felt + imu
        self._unwatched = wheels if imu is None else self._unwatched * (dissent > 0)
        change = wheels - self._unwatched
        size = math.hypot(*change)
        share = float(self._felt @ change) / size**2 if size > tolerance else math.nan
        self._surplus += (speed - math.hypot(*(velocity + wheels))) * elapsed
        if dissent == 0:
            self._surplus *= speed < tolerance
            if self._verdict != Verdict.WHEELS_OUTVOTED or speed > tolerance:
                is_felt = is_proven and math.hypot(*self._felt) > 2 * tolerance
                self._verdict = Verdict.SCANS_ALONE if is_felt else Verdict.AGREED
        elif share > FELT:
            self._verdict, self._axis, self._quiet = Verdict.SCANS_OUTVOTED, wheels / dissent, 0
            self._felt = np.zeros(3)
        elif (share < NOT_FELT and size > max(2 * tolerance, dissent / 2)) or (
            self._surplus > PROVING_WAY
        ):
            self._verdict = Verdict.WHEELS_OUTVOTED
        elif self._verdict != Verdict.WHEELS_OUTVOTED:
            self._verdict = Verdict.OPEN if dissent > tolerance else Verdict.AGREED
        is_watched = imu is not None and not self._unwatched.any()
        self.holds_calibration = (
            is_watched and dissent > 0 and self._verdict != Verdict.WHEELS_OUTVOTED
        )

    def hear_appeal(self, miss: float, step: float, others_agree: bool) -> None:
        """For outvoted scans, whose own step along the axis is `miss` metres off."""
        self._quiet = self._quiet + 1 if abs(miss) < step_tolerance(step) / 4 else 0
        self.holds_calibration = False
        if self._quiet >= QUIET_STEPS or not others_agree:
            self._verdict = Verdict.AGREED
