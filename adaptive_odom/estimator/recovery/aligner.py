"""Decides how hard to look for a scan's alignment, and how far to believe it."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from adaptive_odom.estimator.fusion.motion_model import MotionModel
from adaptive_odom.estimator.fusion.observability import UNLIKELY_MAHALANOBIS, blind_axes_of
from adaptive_odom.estimator.fusion.prediction import Prediction
from adaptive_odom.estimator.fusion.scan_factor import ScanFactor
from adaptive_odom.estimator.fusion.state import MOTION, State, among
from adaptive_odom.estimator.recovery.contest import MARGIN
from adaptive_odom.estimator.recovery.search import Search
from adaptive_odom.estimator.recovery.track_record import (
    POOR_AGREEMENT,
    SURE_AGREEMENT,
    TrackRecord,
)
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.estimator.registration.solver import Alignment, Solver
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.estimator.registration.workspace import Workspace

AIDED_MAHALANOBIS = 10.0  # of a fit from an aided prediction; an honest one averages under 3
JOLT_MAHALANOBIS = 1.0  # a fit that stays closer to its prior was not held back by it
CLEANER = MARGIN**3  # a ratio of agreements, over all three axes
GAP_CELLS = 4.0  # a prediction that is in doubt by more is no guide to the right optimum
ADRIFT_CELLS = 2.0  # from so uncertain a prediction, noise alone would settle a bare axis
FIRM_SHARE = 0.15  # an axis with this much of the support needs no search on the first step
PROBATION_SCANS = 3  # that may be kept out of the map in a row, while rivals fit them as well
SUSPECT_SCANS = 2  # in a row, whose fit is refused for being both poor and far from the prediction
SUSPECT_CELLS, SUSPECT_TURN = 2.0, 0.35  # what counts as far for that; the second is in rad
SUSPECT_DEVIATIONS = 0.5  # of the prediction; a shift within that is not far, however many cells
SWUNG_TURN, SWUNG_PAGES = 2.0, (1, 3, 5)  # rad of deviation, and the further pages then
LOST_SCANS = 4  # in a row, each searched for in the old map, before a new one is begun


class Aligner:
    """Serves one map."""

    def __init__(self, solver: Solver, work: Workspace) -> None:
        self._solver, self._work = solver, work
        self.record = TrackRecord()
        self.retries = 0  # of the last scan
        self._lost_scans = self._doubtful_scans = 0
        self._must_search = self._was_blind = self._was_unproven = False
        self._first_step: Alignment | None = None  # whose doubts the first alignment inherits

    @property
    def gives_up(self) -> bool:
        """Whether the map, rather than the scans, is what is wrong."""
        return self._lost_scans >= (2 if self.record.is_empty else LOST_SCANS)

    def first_velocity(
        self, start: Motion, scan: ThinnedScan, prior: Motion, ripples: list[Ripple] | None
    ) -> Motion:
        """The motion at the map's first scan, which is put into the map again, deskewed.

        Both sweeps are skewed much alike, so they are matched as they are, or steadied by the gyro
        if they then fit better. Nothing has vouched for that yet, and the whole frame rests on it.
        """
        work, problem = self._work, self._work.problem
        assert work.last_scan
        pair = [work.last_scan, scan]

        def aligned(first: ThinnedScan, second: ThinnedScan) -> Alignment:
            if ripples:
                work.map.clear()
                work.map.insert(first, start)
            problem.load(second, rigid=True)
            return self._solver.align(problem, prior)

        if ripples:
            pairs = pair, list(map(work.steadier.steadied, pair, ripples))
            pair = max(pairs, key=lambda one: aligned(*one).support.score)
        step = aligned(*pair)
        search = Search(self._solver, problem, start, prior)
        if step.support.firm_agreement < SURE_AGREEMENT or step.support.has_two_weak_axes:
            step = search.around(step, prior.pose)
        if step.support.weakest_share < FIRM_SHARE or step.support.agreement < SURE_AGREEMENT:
            step = search.along_the_way(step)
        self.retries += search.guesses
        if self.record.rejects(step):
            return start
        before = State.at(step.prior)
        after = before.corrected(
            *ScanFactor.of(step, blind_axes_of(step, True)).update(before, among(MOTION))
        )
        motion = after.motion.with_covariance(after.motion.covariance + step.rival_covariance)
        start, self._first_step = start.heading_for(motion), step
        work.map.clear()
        work.map.insert(pair[0], start)
        return start

    def align(
        self, scan: ThinnedScan, last: Motion, prediction: Prediction, model: MotionModel
    ) -> Alignment | None:
        """None if the scan fits nowhere."""
        self._model, prior = model, prediction.prior
        is_aided = prior is not prediction.unaided
        fit = self._aided(scan, last, prediction) if is_aided else self._unaided(scan, last, prior)
        if self.record.is_empty and (step := self._first_step):
            fit = replace(fit, rivals=step.rivals, blind_axes=step.blind_axes)
        cell_size = self._work.problem.cell_size
        cells_off = fit.motion.distance_from(prior) / cell_size
        # A vague fit that stays at the prediction is no worse than that, so little is asked of it.
        is_harmless = fit.support.has_two_weak_axes and cells_off < 1
        # Beyond a door most of the view is new, but the rest agrees, near the prediction.
        overlap = self._overlap(fit, last)
        is_door = fit.support.agreement > POOR_AGREEMENT and fit.mahalanobis < JOLT_MAHALANOBIS
        is_door &= self.record.suspects(fit, overlap)
        overlap = 0.0 if is_harmless or is_door else overlap
        cells_unsure = prior.step_deviation(last) / cell_size
        is_far = cells_off > max(SUSPECT_CELLS, SUSPECT_DEVIATIONS * cells_unsure)
        is_suspect = is_far and self.record.suspects(fit, overlap)
        # A room fits itself turned, poorly. A new map at the prediction is then the smaller error.
        turn = (
            prior.correction_to(fit.motion)[3:6] if self.record.is_below_par(fit) else np.zeros(3)
        )
        is_spun = turn @ turn > SUSPECT_TURN**2 + 4 * prior.covariance[3:6, 3:6].trace()
        if (
            self.record.rejects(fit, overlap)
            or is_spun
            or (is_suspect and self._lost_scans < SUSPECT_SCANS)
        ):
            self._lost_scans += 1
            self._must_search = True
            return None
        is_sure = fit.support.agreement >= SURE_AGREEMENT and cells_off <= GAP_CELLS
        is_doubtful = len(fit.rivals) > 0 and (self._doubtful_scans > 0 or not is_sure)
        self._doubtful_scans = self._doubtful_scans + 1 if is_doubtful else 0
        self._must_search = self.on_probation
        self._lost_scans *= self.on_probation  # a fit that has rivals ends no search
        if self.record.is_empty or not self.on_probation:
            self.record.add(fit)
        is_adrift = cells_unsure > ADRIFT_CELLS
        is_adrift |= prediction.is_rolled and fit.support.is_contested
        axes = blind_axes_of(fit, is_adrift, self._was_blind, self._work.problem.expects_weak_axis)
        is_unproven = (self._was_blind or self._was_unproven) and fit.support.is_contested
        self._was_blind, self._was_unproven = len(axes) > 0, is_unproven
        is_unproven |= is_door and fit.support.agreement < SURE_AGREEMENT
        if axes is fit.blind_axes and not is_unproven:
            return fit
        return replace(fit, blind_axes=axes, is_unproven=is_unproven)

    @property
    def on_probation(self) -> bool:
        """Whether the last scan stays out of the map, where it would confirm its own pose."""
        return 0 < self._doubtful_scans <= PROBATION_SCANS

    def _aided(self, scan: ThinnedScan, last: Motion, prediction: Prediction) -> Alignment:
        """A scan that disagrees with one other sensor is aligned again as if there were none."""
        problem, is_on_trial = self._work.problem, prediction.is_on_trial
        problem.load(self._work.steadier.steadied(scan, prediction.prior.ripple))
        aided = self._solver.align(problem, prediction.prior)
        is_poor = self.record.is_below_par(aided) or aided.mahalanobis > AIDED_MAHALANOBIS
        if not (is_poor or is_on_trial or self._must_search):
            return aided
        if prediction.is_seconded and not self.record.rejects(aided):
            return aided
        self.retries += 1
        is_on_trial |= aided.mahalanobis > AIDED_MAHALANOBIS**2 and not prediction.is_rolled
        if aided.support.has_weak_axis and not is_on_trial:
            problem.load(scan)  # a search would only find false turns that the gyro rules out
            return _better(aided, self._solver.align(problem, prediction.unaided))
        alone = self._unaided(scan, last, prediction.unaided)
        return _better(alone, aided) if is_on_trial else _better(aided, alone)

    def _unaided(self, scan: ThinnedScan, last: Motion, prior: Motion) -> Alignment:
        solver, problem, record = self._solver, self._work.problem, self.record
        problem.load(scan)
        fit = solver.align(problem, prior)
        if record.is_empty:
            return fit
        after_gap = prior.step_deviation(last) > GAP_CELLS * problem.cell_size
        has_leapt = False
        if fit.mahalanobis > JOLT_MAHALANOBIS and record.is_below_par(fit):
            self.retries += 1
            held, fit = fit, _better(fit, solver.align(problem, prior.jolted(last)))
            has_leapt = fit.motion.distance_from(held.motion) > problem.cell_size
        is_unguided = (after_gap or self._must_search) and not record.vouches_for(fit)
        is_unguided &= not (self._was_blind and fit.support.is_bare_plain)  # no place to find
        if record.doubts(fit) or is_unguided or (has_leapt and record.is_below_par(fit)):
            found = self._search(fit, last, prior)
            # As when turning in a small room, the view may be new: then no other place is better.
            is_near = fit.motion.distance_from(prior) < problem.cell_size and not after_gap
            is_no_better = record.suspects(found, self._overlap(found, last))
            fit = fit if is_near and is_no_better and not record.rejects(fit) else found
        return fit

    def _overlap(self, fit: Alignment, last: Motion) -> float:
        """With the map, as a share of the usual: what can be expected so far from the last pose.

        So little is asked there that only a fit which the prediction bears out gets that allowance.
        """
        if fit.mahalanobis > UNLIKELY_MAHALANOBIS:
            return 1.0
        return math.exp(-fit.motion.distance_from(last) / self._work.problem.reach / 2)

    def _search(self, first: Alignment, last: Motion, prior: Motion) -> Alignment:
        search = Search(self._solver, self._work.problem, last, prior)
        if self.record.is_only_shifted(first):
            best = search.along_the_way(first)
        else:
            straight_on = self._model.straight_on(last, prior.stamp)
            best = search.around(first, straight_on, self._lost_scans)
            # After a gap a swung sensor may face any way, and one page of guesses is too few.
            for page in SWUNG_PAGES * bool(prior.covariance[3:6, 3:6].trace() > SWUNG_TURN**2):
                if self.record.suspects(best, self._overlap(best, last)):
                    best = search.around(best, straight_on, page)
            # Among wrong matches the kernel stays wide, and the solver may have stopped short.
            if best.support.agreement < SURE_AGREEMENT and best.mahalanobis < JOLT_MAHALANOBIS:
                best = _better(best, search.refined(best.correction))
            if self.record.rejects(best):
                best = search.around(best, straight_on, is_fine=True)
            if best.support.has_weak_axis and not self.record.rejects(best):
                best = search.along_the_way(best)
        self.retries += search.guesses
        return best


def _better(first: Alignment, second: Alignment) -> Alignment:
    """The second, if clearly more points fit it. With a weak axis, fewer dissenters count too."""
    old, new = first.support, second.support
    is_cleaner = math.prod(new.agreements) > CLEANER * math.prod(old.agreements)
    is_cleaner &= old.has_weak_axis
    return second if new.score > (1.0 if is_cleaner else MARGIN) * old.score else first
