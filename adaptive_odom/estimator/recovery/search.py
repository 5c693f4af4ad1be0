"""Looks for the best alignment of a scan among many guesses, and for rivals that fit as well."""

from __future__ import annotations

from dataclasses import replace
from statistics import median

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS, vectors_of
from adaptive_odom.estimator.recovery.contest import CLEAR_ODDS, Contest, Round
from adaptive_odom.estimator.recovery.lattice import STRIDE_CELLS, offsets_around, offsets_in_row
from adaptive_odom.estimator.recovery.relief import shifted_by_relief
from adaptive_odom.estimator.recovery.track_record import SURE_AGREEMENT
from adaptive_odom.estimator.registration.batch import Batch, Guesses, most_telling_first
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.scan_problem import ScanProblem
from adaptive_odom.estimator.registration.solver import Alignment, Guess, Solver
from adaptive_odom.estimator.registration.support import NOISE_SHARE
from adaptive_odom.geometry import Array, invert, se3_exp_many, se3_log

WIDE_ROUNDS = (
    Round(48, 128, 6.0),
    Round(48, 128, 4.0),
    Round(36, 128, 3.0),
    Round(28, 128, 2.0),
    Round(20, 128, 1.5),
    Round(14, 256, 1.0),
    Round(10, 256, 0.7),
    Round(6, 512, 0.4),
    Round(4, 512, 0.25),
)
ROW_ROUNDS = (Round(49, 384, 0.7), Round(24, 384, 0.5), Round(8, 1024, 0.3), Round(4, 1536, 0.25))
SAME_AXIS = 0.95  # a cosine
FINALISTS = 2  # aligned in full
FINALIST_SHARE = 0.75  # of the best guess's score
# A place in a row is real if it has so many times the support that the row gives its axis anywhere,
# or so much per query. Less is noise.
PEAK, REAL_SUPPORT = 3.5, 0.005
WALKWAY = 2.5  # m, the RMS distance of its walls: nothing goes faster than a runner in there


class Search:
    """One search, for the loaded scan. `guesses` counts what it has tried."""

    def __init__(self, solver: Solver, problem: ScanProblem, last: Motion, prior: Motion) -> None:
        self._solver, self._problem, self._last = solver, problem, last
        self._smooth, self._prior = prior, prior.jolted(last, in_sweep=False)
        is_guided = prior.step_deviation(last) < problem.cell_size
        self._contest = Contest(self._prior, problem.reach, problem.cell_size, is_guided)
        self.guesses = 0

    def around(
        self, first: Alignment, straight_on: Array, page: int = 0, is_fine: bool = False
    ) -> Alignment:
        """The best fit near the prediction. Each further `page` looks farther afield.

        A fine search halves the strides, as far points lose their surfaces after a small turn.
        """
        offsets = self._starts(first, straight_on, page)
        batch, guesses = self._begin(offsets[1:] / 2 if is_fine else offsets)
        return self._final(first, batch, self._contest.narrow(batch, guesses, WIDE_ROUNDS))

    def along_the_way(self, first: Alignment) -> Alignment:
        """The best fit among shifts of this one, along its weakest axis and the scene's longest.

        If no place stands out, it is the one level with the prediction; a bare passage is blind.
        """
        ways = self._ways(first)
        most, cell = ROW_ROUNDS[0].guesses // (2 * len(ways)), self._problem.cell_size
        rows = [offsets_in_row(first.offset, way, self._smooth, cell, most) for way in ways]
        # With no velocity to go by, the first fit may have slid aside too.
        aside = np.cross(first.offset[:3], ways[-1])
        if self._problem.map.scans == 1 and aside @ aside > (cell / 2) ** 2:
            has_turn = first.support.firm_agreement >= SURE_AGREEMENT
            turn = np.concatenate([np.zeros(3), first.offset[3:] * has_turn])
            rows[-1] = offsets_in_row(turn, ways[-1], self._smooth, cell, most)
        contest = self._contest
        contest.way = ways[-1]
        batch, guesses = self._begin(np.vstack(rows))
        anywhere = contest.narrow(batch, guesses, ROW_ROUNDS[:1])
        settled = contest.narrow(batch, anywhere, ROW_ROUNDS[1:2])
        best = self._final(first, batch, contest.narrow(batch, settled, ROW_ROUNDS[2:]))
        has_peak = _weakest_support(settled).max() > PEAK * median(_weakest_support(anywhere))
        # In a bare passage, a single scan's lines meet the next scan's at some shift by chance.
        is_chance = self._problem.map.scans == 1 and best.support.is_bare_passage
        has_peak &= not is_chance
        if has_peak or best.support.certain[0] > REAL_SUPPORT or not best.support.has_weak_axis:
            return best
        middle, level = rows[0][len(rows[0]) // 2], first
        if contest.are_apart(middle, first.offset):
            level = self.refined(batch.gain @ middle)
            # If that only follows the first fit, it stops short of it.
            level = level if contest.are_apart(level.offset, first.offset) else first
        is_passage = not level.support.has_two_weak_axes
        if is_passage and self._problem.map.scans == 1 and self._is_walkway():
            return shifted_by_relief(level, self._problem, self._prior, contest)
        is_clear = best.support.agreement >= SURE_AGREEMENT and not is_chance
        if is_clear and contest.odds(best, level) > CLEAR_ODDS:
            return best
        if level.support.is_bare_passage and not level.support.has_found_place:
            return replace(level, blind_axes=level.support.weakest_twist[None])
        return level

    def _is_walkway(self) -> bool:
        return bool(np.linalg.eigvalsh(self._scene_spread())[1] < WALKWAY**2)

    def _starts(self, first: Alignment, straight_on: Array, page: int) -> Array:
        up, weakest, cell = self._scene_axes()[0], first.support.axes[0], self._problem.cell_size
        arcs, on_the_spot = offsets_around(self._last, self._prior, self._smooth, weakest, up, cell)
        starts = se3_exp_many(arcs)
        # A carried sensor often stops turning and goes its way, where a car keeps to its arc.
        straight = invert(self._prior.pose) @ straight_on
        if self._contest.are_apart(se3_log(straight) / STRIDE_CELLS, np.zeros(6)):
            starts = np.stack([starts, straight @ se3_exp_many(on_the_spot)], 1).reshape(-1, 4, 4)
        count = WIDE_ROUNDS[0].guesses - 1
        if page % 2:  # the likeliest again, as this scan may show more, and then the rest in turn
            starts = starts[count * (page // 2 + 1) :]
        return np.array([first.offset, *map(se3_log, starts[:count])])

    def _ways(self, first: Alignment) -> list[Array]:
        # Walls, rails and the sides of traffic show the way more exactly than the scene's shape.
        match = self._problem.fitted_queries()["match"]
        normals = vectors_of(match["axis"])[match["kind"] == CONSTANTS["PLANE"]]
        ways = np.linalg.eigh(normals.T @ normals)[1].T @ first.motion.pose[:3, :3]
        weakest, longest = first.support.axes[0], ways[abs(ways @ self._scene_axes()[2]).argmax()]
        return [longest] if abs(weakest @ longest) > SAME_AXIS else [weakest, longest]

    def _scene_axes(self) -> Array:
        """From the shortest, which is up since scenes are wider than high, to the longest."""
        axes: Array = np.linalg.eigh(self._scene_spread())[1].T
        return axes

    def _scene_spread(self) -> Array:
        return np.cov(vectors_of(self._problem.fitted_queries()["patch"]["shape"]["mean"]).T)

    def _begin(self, offsets: Array) -> tuple[Batch, Guesses]:
        self._problem.use_kernels(self._solver.first_fits)
        self._problem.use_prior(self._prior)
        self.guesses += len(offsets)
        patches = most_telling_first(self._problem.fitted_queries())
        return Batch(self._problem, self._prior, patches), Guesses.at(offsets)

    def _final(self, first: Alignment, batch: Batch, guesses: Guesses) -> Alignment:
        """Aligns the best guesses in full, and holds them against the fit that there was."""
        guesses = self._contest.best_distinct(guesses, FINALISTS + 1)
        scores, fits = self._contest.scores(guesses), [first]
        for correction in batch.corrections(guesses)[scores >= FINALIST_SHARE * scores[0]]:
            is_new = all(self._contest.are_apart(correction[:6], fit.offset) for fit in fits)
            if is_new and len(fits) <= FINALISTS:
                fits.append(self.refined(correction))
        return self._contest.winner(fits)

    def refined(self, correction: Array) -> Alignment:
        guess = Guess(correction, ROW_ROUNDS[-1].radius * self._problem.cell_size)
        return self._solver.align(self._problem, self._prior, guess)


def _weakest_support(guesses: Guesses) -> Array:
    least: Array = np.linalg.eigvalsh(guesses.supports)[:, 0] + NOISE_SHARE
    return least
