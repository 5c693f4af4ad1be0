"""Finds where the newest place was seen before, and decides whether to believe it."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from adaptive_odom.geometry import Array, invert
from adaptive_odom.mapping.loops.place_graph import NO_PIECE, PlaceGraph
from adaptive_odom.mapping.loops.place_store import PlaceStore
from adaptive_odom.mapping.loops.pose_graph import Edge
from adaptive_odom.mapping.registration.correction import Correction
from adaptive_odom.mapping.registration.icp import WIDE
from adaptive_odom.mapping.registration.matching import (
    SAME_POSE,
    Match,
    discrepancy,
    match_from,
    matches_in_place,
    refined,
    unrefuted,
)
from adaptive_odom.mapping.registration.plan_view import RADIUS
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH
from adaptive_odom.mapping.voxels import lengths

LOOK_ALIKES, PEAKS = 3, 4  # places that are searched besides the nearest, and poses in each
FEWEST_PLACES_BETWEEN = 3
DETOUR = 2.0  # a return is a path this many times as long as the straight line
TWIN_CLEARANCE = 4.0  # the odometry must be this many times nearer to a match than to its twin
CLEAR_CONTRAST = 0.6  # three times what unrelated real places reach


@dataclass(frozen=True)
class _Candidate:
    earlier: int
    later: int
    match: Match
    correction: Correction


class LoopCloser:
    """Fitting well is not enough, since one aisle fits the next. A loop must also be within the
    odometry's worst drift, have no rival, and be either expected or found twice running."""

    def __init__(self, graph: PlaceGraph, store: PlaceStore) -> None:
        self._graph, self._store = graph, store
        self._twin_distances: dict[int, float] = {}  # m from a place to another that fits it
        self._unconfirmed: _Candidate | None = None

    def close_loops(self) -> None:
        """For the place that was added last."""
        later = len(self._graph) - 1
        cell = self._store.cells[later]
        bound = self._graph.drift_bounds(later, cell * CELLS_IN_REACH / 2)
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        found = self._expected(later, bound) or self._recognised(later, bound)
        if found is None:
            return
        if found.correction.size > SAME_POSE * cell:
            if unconfirmed is None or not self._confirms(found, unconfirmed):
                self._unconfirmed = found
                return
            self._graph.add_loop(self._edge(unconfirmed))
        self._graph.add_loop(self._edge(found))
        self._graph.solve_if_due()

    def conclude(self) -> None:
        """A drive often ends where it began, and then no next place can confirm the loop."""
        found = self._unconfirmed
        if (
            found
            and found.match.contrast >= CLEAR_CONTRAST
            and math.isfinite(found.correction.bound)
        ):
            self._graph.add_loop(self._edge(found))
            self._unconfirmed = None

    def _expected(self, later: int, bound: Callable[[int], float]) -> _Candidate | None:
        """Soon after a loop the pose is known well enough to do without a search."""
        cell = self._store.cells[later]
        for earlier in self._nearest(later, self._returns(later)):
            if bound(earlier) < WIDE * cell:
                clouds = self._store.cloud(later, cell), self._store.cloud(earlier, cell)
                match = match_from(*clouds, self._T_earlier_later(earlier, later))
                found = self._candidate(earlier, later, match, bound)
                if match.is_firm and found.correction.size < SAME_POSE * cell:
                    return found
        return None

    def _search(
        self, later: int, returns: Array, bound: Callable[[int], float]
    ) -> list[_Candidate]:
        """The poses at which this place fits others, less those that a better one rules out."""
        cell = self._store.cells[later]
        source = self._store.cloud(later, cell)
        # Places that cannot be this one are searched too: one that fits reveals a repeating scene.
        alike = (i for i in self._store.alike(later) if returns[i] or i < later - 1)
        found: list[_Candidate] = []
        for earlier in dict.fromkeys([*self._nearest(later, returns), *islice(alike, LOOK_ALIKES)]):
            target = self._store.cloud(earlier, cell)
            matches = matches_in_place(source, target, PEAKS)
            for match in unrefuted(matches):
                one = self._candidate(earlier, later, match, bound)
                if one.correction.is_too_high:
                    continue
                # That a place overlaps those just before it is neither a loop nor a rival to one.
                if match.fits and (returns[earlier] or one.correction.size >= SAME_POSE * cell):
                    found.append(one)
        return [
            one for one in found if not any(other.match.rules_out(one.match) for other in found)
        ]

    def _recognised(self, later: int, bound: Callable[[int], float]) -> _Candidate | None:
        cell, returns = self._store.cells[later], self._returns(later)
        standing = self._search(later, returns, bound)
        for twin in standing:
            if twin.match.is_firm and not twin.correction.is_possible:
                self._note_twin(twin, twin.correction.size)
        possible = [
            c
            for c in standing
            if c.correction.is_possible and c.match.is_firm and returns[c.earlier]
        ]
        if not possible:
            return None
        nearest = min(possible, key=lambda candidate: candidate.correction.size)
        agreeing = [one for one in possible if self._apart(one, nearest) < SAME_POSE * cell]
        for rival in standing:
            apart = self._apart(rival, nearest)
            if apart >= SAME_POSE * cell and not self._could_both_be_true(rival, nearest, apart):
                self._note_twin(rival, apart)
        best = max(agreeing, key=lambda candidate: candidate.match.overlap)
        return best if self._is_clear_of_twins(best) else None

    def _is_clear_of_twins(self, found: _Candidate) -> bool:
        """In a scene that repeats, only the odometry can say which repetition this is."""
        around = [place + step for place in (found.earlier, found.later) for step in (-1, 0, 1)]
        twin = min(self._twin_distances.get(place, math.inf) for place in around)
        return max(TWIN_CLEARANCE * found.correction.size, found.correction.bound / 2) <= twin

    def _note_twin(self, found: _Candidate, distance: float) -> None:
        for place in (found.earlier, found.later):
            self._twin_distances[place] = min(distance, self._twin_distances.get(place, math.inf))

    def _could_both_be_true(self, one: _Candidate, other: _Candidate, apart: float) -> bool:
        """Two earlier visits that are not yet tied to each other give different answers."""
        if one.earlier == other.earlier:
            return False
        reach = self._store.cells[one.later] * CELLS_IN_REACH / 2
        slack = self._graph.drift_bounds(one.earlier, reach)(other.earlier)
        return apart < slack / TWIN_CLEARANCE < math.inf

    def _confirms(self, found: _Candidate, before: _Candidate) -> bool:
        if self._graph.pieces[found.later] != self._graph.pieces[before.later]:
            return False
        carried = self._pose(before) @ self._T_earlier_later(before.later, found.later)
        cell = self._store.cells[found.later]
        return discrepancy(carried, self._pose(found), cell) < 2 * SAME_POSE * cell

    def _returns(self, later: int) -> Array:
        """For each place, whether a match with it would tell more than the odometry does."""
        graph, travels = self._graph, np.array([path.travel for path in self._graph.paths])
        distances = lengths(graph.poses[:, :3, 3] - graph.poses[later, :3, 3])
        long_ago = np.arange(len(graph)) <= later - FEWEST_PLACES_BETWEEN
        returned = long_ago & (travels[later] - travels > DETOUR * distances)
        pieces = np.array(graph.pieces)
        returns: Array = (returned | (pieces != pieces[later])) & (pieces != NO_PIECE)
        return returns

    def _nearest(self, later: int, allowed: Array) -> list[int]:
        """The nearest allowed place, if it is in view. Of several passes it takes the first."""
        cell, positions = self._store.cells[later], self._graph.poses[:, :3, 3]
        distances = np.where(allowed, lengths(positions - positions[later]), np.inf) / cell
        if distances.min() > RADIUS:
            return []
        return [int(np.argmax(distances <= max(distances.min(), CELLS_IN_REACH / 3)))]

    def _candidate(
        self, earlier: int, later: int, match: Match, bound: Callable[[int], float]
    ) -> _Candidate:
        cell, expected = self._store.cells[later], self._T_earlier_later(earlier, later)
        clouds = self._store.cloud(later, cell), self._store.cloud(earlier, cell)
        correction = Correction.of(*clouds, match.T_target_source, expected, bound(earlier))
        return _Candidate(earlier, later, match, correction)

    def _edge(self, found: _Candidate) -> Edge:
        cell = self._store.cells[found.later]
        clouds = self._store.cloud(found.later, cell), self._store.cloud(found.earlier, cell)
        fine = refined(*clouds, found.match)
        registration = (fine if fine.is_firm else found.match).registration
        whitening = registration.whitening(cell)
        return Edge(found.earlier, found.later, registration.T_target_source, whitening)

    def _apart(self, one: _Candidate, other: _Candidate) -> float:
        return discrepancy(self._pose(one), self._pose(other), self._store.cells[one.later])

    def _pose(self, found: _Candidate) -> Array:
        """T_map_place of the later place, if the match is true."""
        pose: Array = self._graph.poses[found.earlier] @ found.match.T_target_source
        return pose

    def _T_earlier_later(self, earlier: int, later: int) -> Array:
        relative: Array = invert(self._graph.poses[earlier]) @ self._graph.poses[later]
        return relative
