"""Ranks a search's guesses and fits, by their support and their distance from the prediction."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from adaptive_odom.estimator.registration.batch import Batch, Guesses
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.solver import Alignment, twist_per_metre
from adaptive_odom.estimator.registration.support import NOISE_SHARE
from adaptive_odom.geometry import Array

SAME_CELLS = 0.7  # guesses that are closer than this have found the same optimum
MARGIN = 1.1  # the ratio of scores that tells a better fit from an equal one
CLEAR_ODDS = 1.6  # below this, the runner-up may as well be right
PRIOR_WEIGHT = 0.05  # per squared deviation; a search is run because the prediction may be wrong


class Round(NamedTuple):
    guesses: int  # the best so many go into it
    queries: int
    radius: float  # cells by which a guess may still be off


class Contest:
    def __init__(self, prior: Motion, reach: float, cell_size: float, is_guided: bool) -> None:
        """`is_guided` if a close prediction led to the first fit: it takes more to leave that."""
        self._is_guided = is_guided
        self._per_metre, self._cell_size = twist_per_metre(reach), cell_size
        slack = np.diag((cell_size * self._per_metre) ** 2)
        self._information = np.linalg.inv(prior.covariance[:6, :6] + slack)
        self.way: Array | None = None  # along which the guesses differ: its support counts again

    def narrow(self, batch: Batch, guesses: Guesses, rounds: tuple[Round, ...]) -> Guesses:
        """Successive halving: few points tell a hopeless guess, and only close rivals need many."""
        for stage in rounds:
            if stage.guesses < len(guesses.offsets):
                guesses = self.best_distinct(guesses, stage.guesses)
            guesses = batch.step(guesses, stage.queries, stage.radius * self._cell_size)
        return guesses

    def best_distinct(self, guesses: Guesses, most: int) -> Guesses:
        ranked = guesses[np.argsort(-self.scores(guesses))]
        apart = self.are_apart(ranked.offsets[:, None], ranked.offsets)
        is_copy = np.tril(~apart, -1).any(axis=1)
        return ranked[np.flatnonzero(~is_copy)[:most]]

    def scores(self, guesses: Guesses) -> Array:
        scores: Array = guesses.scores * self._plausibility(guesses.offsets)
        if self.way is not None:
            scores *= np.sqrt(np.abs(guesses.supports @ self.way @ self.way) + NOISE_SHARE / 4)
        return scores

    def winner(self, fits: list[Alignment]) -> Alignment:
        """The first fit, unless a later one beats it, with those that fit nearly as well."""

        def better(one: Alignment, other: Alignment) -> Alignment:
            if _is_outdone(other, one):
                return one
            is_new = self.are_apart(one.offset, other.offset)
            is_open = is_new and not (one is fits[0] and self._is_guided)
            return other if self.odds(other, one) > (MARGIN if is_open else CLEAR_ODDS) else one

        best = reduce(better, fits)
        rivals = [
            fit.correction - best.correction
            for fit in fits
            if self.are_apart(fit.offset, best.offset) and self.odds(best, fit) < CLEAR_ODDS
        ]
        return replace(best, rivals=np.array(rivals)) if rivals else best

    def are_apart(self, offsets: Array, others: Array) -> Array:
        metres: Array = np.linalg.norm((offsets - others) / self._per_metre, axis=-1)
        return metres > SAME_CELLS * self._cell_size

    def odds(self, one: Alignment, other: Alignment) -> float:
        """Above 1 if `one` is better. What constrains the way between the two counts again."""
        between = one.offset[:3] - other.offset[:3]
        way = between / max(float(np.linalg.norm(between)), 1e-9)

        def merit(fit: Alignment) -> float:
            support, plausibility = fit.support, float(self._plausibility(fit.offset))
            agreement = math.prod(support.agreements)
            return support.score * support.along(way) * agreement * plausibility**2

        return merit(one) / merit(other)

    def _plausibility(self, offsets: Array) -> Array:
        """The next rack of an aisle, or the far end of a room, can fit as well as the truth."""
        squared_deviations: Array = ((offsets @ self._information) * offsets).sum(axis=-1)
        return 1 / (1 + PRIOR_WEIGHT * squared_deviations)


def _is_outdone(fit: Alignment, other: Alignment) -> bool:
    """Fewer points fit, and less well. Its score may be higher all the same, since near walls are
    trusted little, and a wrong pose can put the points on far ones.
    """
    ours, theirs = fit.support, other.support
    agrees_less = math.prod(ours.agreements) < math.prod(theirs.agreements)
    return agrees_less and ours.inlier_share < theirs.inlier_share
