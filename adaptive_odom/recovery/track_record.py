"""Judges each alignment against those before it."""

from __future__ import annotations

import math

from adaptive_odom.registration.solver import Alignment

FEWEST_INLIERS = 0.02  # as a share of the queries


class TrackRecord:
    def __init__(self) -> None:
        self._score = self._inlier_share = self._surprise = 0.0
        self.caution = 1.0  # the factor from the solver's covariance to an honest one
        self.just_lost = False

    @property
    def is_empty(self) -> bool:
        return self._score == 0.0

    @property
    def good_score(self) -> float:
        return 0.8 * self._score

    def questions(self, fit: Alignment, overlap: float) -> bool:
        """`overlap` is the share of the scan that the map can be expected to hold."""
        return fit.support.score < 0.9 * overlap * self._score

    def doubts(self, fit: Alignment, overlap: float = 1.0) -> bool:
        return fit.support.score < 0.6 * overlap * self._score

    def rejects(self, fit: Alignment, overlap: float = 1.0) -> bool:
        """A scene may lose an axis from one scan to the next, but not many points with it."""
        kept = overlap * (0.7 if fit.support.score < 0.35 * overlap * self._score else 0.4)
        too_few = fit.support.inlier_share < max(kept * self._inlier_share, FEWEST_INLIERS)
        return too_few or not fit.motion.is_plausible

    def add(self, fit: Alignment, overlap: float) -> None:
        """The less that a scan shares with those before it, the less their record counts."""
        share = 1.0 if self.is_empty else max(1 - overlap, 0.3)
        self._score += share * (fit.support.score - self._score)
        self._inlier_share += share * (fit.support.inlier_share - self._inlier_share)
        self._surprise += share * (min(fit.surprise, 25.0) - self._surprise)
        # The solver cannot see errors that whole objects share, such as a lorry's weaving. They go
        # with young cells and with corrections that the prior did not expect. The factor is set so
        # that the simulated scenes, whose poses are exact, come out honest.
        _, trust = fit.last.typical_match()
        self.caution = 0.31 * math.sqrt(max(self._surprise, 0.1)) / trust
        self.just_lost = False
