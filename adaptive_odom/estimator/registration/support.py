"""How many close fits constrain each direction of travel, whatever the kernel."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.estimator.registration.sums import Linearisation
from adaptive_odom.geometry import Array

WEAK_SHARE = 0.05  # of the whole, below which an axis is weak
BARE_SHARE = 0.02  # of what holds the pose across a passage, below which noise holds it along
NOISE_SHARE = 2e-3  # per query: what noise in the normals gives an axis that nothing constrains


@dataclass(frozen=True)
class Support:
    shares: tuple[float, ...]  # per query, along each axis, from the weakest
    axes: Array  # unit rows, in the sensor's frame
    inlier_share: float
    score: float  # the geometric mean over the axes, so that the ground alone earns little
    certain: tuple[float, ...]  # `shares` without the noise that weak axes pick up
    agreements: tuple[float, ...]  # of the matches that constrain each axis, the share that fits

    @classmethod
    def of(cls, linearisation: Linearisation, queries: int) -> Support:
        matrices = linearisation.support / max(queries, 1)
        axes = np.linalg.eigh(matrices[0])[1]
        shares, certain, possible = np.maximum((matrices @ axes * axes).sum(axis=1), 0.0).tolist()
        score = math.prod(share + NOISE_SHARE for share in certain) ** (1 / 3)
        agreements = [
            (share + NOISE_SHARE / 2) / (most + NOISE_SHARE / 2)
            for share, most in zip(certain, possible, strict=True)
        ]
        inliers = linearisation.total("fit") / max(queries, 1)
        return cls(tuple(shares), axes.T, inliers, score, tuple(certain), tuple(agreements))

    @property
    def agreement(self) -> float:
        return min(self.agreements)

    @property
    def firm_agreement(self) -> float:
        """Of the two firmer axes. If they agree, at most a shift along the third is wrong."""
        return min(self.agreements[1:])

    @property
    def weakest_share(self) -> float:
        """Of the support along all three axes."""
        return self.shares[0] / max(sum(self.shares), 1e-12)

    @property
    def has_weak_axis(self) -> bool:
        return self.weakest_share < WEAK_SHARE

    @property
    def is_bare_passage(self) -> bool:
        return self.certain[0] < BARE_SHARE * self.certain[1]

    @property
    def weakest_twist(self) -> Array:
        return np.concatenate([self.axes[0], np.zeros(3)])

    def along(self, direction: Array) -> float:
        return float((self.axes @ direction) ** 2 @ self.certain) + NOISE_SHARE / 4

    def weak_axes(self) -> Array:
        """The two weakest axes, each replaced by zeros unless it is weak."""
        weak = [[share < WEAK_SHARE * sum(self.shares)] for share in self.shares[:2]]
        axes: Array = self.axes[:2] * weak
        return axes


def scores_of(shares: Array) -> Array:
    """`Support.score` of each of many support matrices, given per query."""
    scores: Array = np.cbrt(np.linalg.det(shares + NOISE_SHARE * np.eye(3)))
    return scores
