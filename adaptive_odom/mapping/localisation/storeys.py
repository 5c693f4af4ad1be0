"""Watches that a pose which is being tracked is on the right storey."""

from __future__ import annotations

from collections import deque
from statistics import median

from adaptive_odom.mapping.localisation.lift import LiftWatch
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.matching import Match, on_other_storeys

FITS_REMEMBERED, OTHERS_EVERY = 30, 3  # tracking steps


class StoreyWatch:
    """Like walls fit on any storey. So what counts is how well the map has usually fitted."""

    def __init__(self) -> None:
        self.lift = LiftWatch()
        self.least_agreement = 0.0  # for a while after a lift, whose storey may not be in the map
        self._fits: deque[Match] = deque(maxlen=FITS_REMEMBERED)
        self._has_like_storeys, self._steps = False, 0

    @property
    def is_in_a_lift(self) -> bool:
        """Or in a closet that was shut behind the sensor, which looks the same."""
        is_cabin = self.lift.sees_all_round or self._has_like_storeys
        return self.lift.may_be_riding and is_cabin and bool(self._fits)

    @property
    def least_usual_agreement(self) -> float:
        return median([fit.least_rival_agreement for fit in self._fits] or [0.0])

    def doubt(self) -> None:
        self.least_agreement, self._steps = self.least_usual_agreement, 0

    def forget(self) -> None:
        self.least_agreement = 0.0
        self._fits.clear()

    def accepts(self, source: Cloud, target: Cloud, match: Match) -> bool:
        """For each tracking step. Not every ride is noticed, so the other storeys are asked too."""
        if self.lift.is_shut_in:
            return True
        if match.agreement < self.least_agreement:
            return False
        others: list[Match] = []
        if self._steps % OTHERS_EVERY == 0:
            others = on_other_storeys(source, target, match)
            self._has_like_storeys = any(other.fits for other in others)
        self._steps += 1
        if self._steps >= FITS_REMEMBERED:
            self.least_agreement = 0.0
        if not self.least_agreement:
            self._fits.append(match)
        return not any(other.is_firm and other.rules_out(match) for other in others)
