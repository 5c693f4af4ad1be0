"""How many close fits constrain each direction of travel, whatever the kernel."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptive_odom.compute.layout import REALS
from adaptive_odom.geometry import Array

WEAK_SHARE, FAINT_SHARE = 0.05, 0.25  # of the whole, below which an axis is weak or faint
FREE_TURN_SHARE = REALS["FREE_TURN_SHARE"]
LEAST_TRUST = 0.25  # of a typical match, so that a map which is young all over counts for less
CONTESTED_AGREEMENT = 0.7
BARE_SHARE = 0.02  # of what holds the pose across a passage, below which noise holds it along
NOISE_SHARE = 2e-3  # per query: what noise in the normals gives an axis that nothing constrains
_SHIFTS = np.eye(3, 6)
_RAISED = 1 + 1e-5 * np.eye(6)  # by more than float32 rounds


@dataclass(frozen=True)
class Support:
    shares: tuple[float, ...]  # per query, along each axis, from the weakest
    axes: Array  # unit rows, in the sensor's frame
    inlier_share: float
    score: float  # the geometric mean over the axes, so that the ground alone earns little
    certain: tuple[float, ...]  # `shares` without the noise that weak axes pick up
    agreements: tuple[float, ...]  # of the matches that constrain each axis, the share that fits
    linearisation: Any  # a `Linearisation` record

    @classmethod
    def of(cls, linearisation: Any, queries: int) -> Support:
        queries = max(queries, 1)
        shares, certain, potential = (
            tuple(max(along / queries, 0.0) for along in row)
            for row in linearisation["supports"].tolist()
        )
        score = math.prod(share + NOISE_SHARE for share in certain) ** (1 / 3)
        agreements = tuple(
            (share + NOISE_SHARE / 2) / (most + NOISE_SHARE / 2)
            for share, most in zip(certain, potential, strict=True)
        )
        axes, inliers = linearisation["axes"], float(linearisation["fit"]) / queries
        return cls(shares, axes, inliers, score, certain, agreements, linearisation)

    @property
    def trust(self) -> float:
        """Of a typical match."""
        return max(float(self.linearisation["trust"]), LEAST_TRUST)

    @property
    def reach(self) -> float:
        """The RMS distance of the close fits from the frame's origin."""
        moments = self.linearisation["displacement"]
        return math.sqrt(moments[3:, 3:].trace() / 2 / (moments[0, 0] + 1e-9))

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
    def is_bare_plain(self) -> bool:
        return self.certain[1] < NOISE_SHARE / 2

    @property
    def is_contested(self) -> bool:
        """Whether few matches constrain the weakest axis and many dissent, as among traffic."""
        return self.certain[0] < 2 * NOISE_SHARE and self.agreements[0] < CONTESTED_AGREEMENT

    @property
    def has_found_place(self) -> bool:
        """Whether more than noise constrains the weakest axis, and agrees."""
        return self.certain[0] > NOISE_SHARE and not self.is_contested

    @property
    def weakest_twist(self) -> Array:
        return np.concatenate([self.axes[0], np.zeros(3)])

    def along(self, direction: Array) -> float:
        return float((self.axes @ direction) ** 2 @ self.certain) + NOISE_SHARE / 4

    @property
    def has_two_weak_axes(self) -> bool:
        return self.shares[1] < WEAK_SHARE * sum(self.shares)

    @property
    def has_weak_twist(self) -> bool:
        if not self.linearisation["has_free_turn"]:
            return self.has_weak_axis
        return min(self.faint_twists[1].tolist(), default=1.0) < WEAK_SHARE

    @functools.cached_property
    def faint_twists(self) -> tuple[Array, Array]:
        """The (k, 6) motions that move the points mostly along their surfaces, and the share of the
        support that each has: shifts, and then any turn that is all but free. Taken out of a normal
        in the other order, a turn would tilt it towards a weak shift.
        """
        sums = self.linearisation
        shares = np.array(self.shares) / max(sum(self.shares), 1e-12)
        twists, shares = self.axes[shares < FAINT_SHARE] @ _SHIFTS, shares[shares < FAINT_SHARE]
        if not sums["has_free_turn"]:
            return twists, shares
        displacement = sums["displacement"]
        least, free = principal_twists(sums["along_normals"], displacement)
        free, shifts = free[least < FREE_TURN_SHARE], twists[shares < WEAK_SHARE]
        # Of their span, what is left once the weak shifts are taken out.
        free -= free @ displacement @ shifts.T @ shifts / (displacement[0, 0] + 1e-9)
        sizes, mixes = np.linalg.eigh(free @ displacement @ free.T)
        turns = mixes.T[sizes > 0.5] @ free
        return np.vstack([twists, turns]), np.concatenate([shares, np.zeros(len(turns))])


def principal_twists(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """The generalised eigenvalues, rising, and the eigenvectors as unit rows by `metric`."""
    whitening = np.linalg.inv(np.linalg.cholesky(metric * _RAISED + 1e-9 * np.eye(6)))
    values, vectors = np.linalg.eigh(whitening @ matrix @ whitening.T)
    return values, vectors.T @ whitening


def scores_of(shares: Array) -> Array:
    """`Support.score` of each of many support matrices, given per query."""
    scores: Array = np.cbrt(np.linalg.det(shares + NOISE_SHARE * np.eye(3)))
    return scores
