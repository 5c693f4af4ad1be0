"""Judges each alignment against those before it."""

from __future__ import annotations

from adaptive_odom.registration.support import Support

FEWEST_INLIERS = 0.02  # as a share; random points reach about half of it


class TrackRecord:
    def __init__(self) -> None:
        self._score = self._inlier_share = 0.0
        self.just_lost = False

    @property
    def is_empty(self) -> bool:
        return self._score == 0.0

    @property
    def good_score(self) -> float:
        return 0.8 * self._score

    def doubts(self, support: Support) -> bool:
        return support.score < 0.6 * self._score

    def rejects(self, support: Support) -> bool:
        """A scene may lose an axis from one scan to the next, but not most of its points."""
        return support.inlier_share < max(0.4 * self._inlier_share, FEWEST_INLIERS)

    def add(self, support: Support) -> None:
        share = 1.0 if self.is_empty else 0.3
        self._score += share * (support.score - self._score)
        self._inlier_share += share * (support.inlier_share - self._inlier_share)
        self.just_lost = False
