"""Ties the places of a drive to the map that it extends."""

from __future__ import annotations

import math
from pathlib import Path

from adaptive_odom.geometry import invert
from adaptive_odom.mapping.fix import Fix
from adaptive_odom.mapping.localisation.localiser import Localiser
from adaptive_odom.mapping.localisation.prior_map import PriorMap
from adaptive_odom.mapping.loops.place_graph import PlaceGraph
from adaptive_odom.mapping.loops.place_store import PlaceStore
from adaptive_odom.mapping.loops.pose_graph import Edge
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.correction import Correction
from adaptive_odom.mapping.registration.matching import (
    SAME_POSE,
    discrepancy,
    match_from,
    refined,
)
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH
from adaptive_odom.mapping.transforms import shifted

OLD_MAP = 0  # its index in the graph
OLD_DRIFT = 0.01  # of its width: the old map has drifted too, most where no loop was closed


class Extension:
    """A localiser says where in the old map the drive is. That map is rigid: the drive bends."""

    def __init__(self, path: Path, graph: PlaceGraph, store: PlaceStore) -> None:
        self.path, self._graph, self._store = path, graph, store
        self._map = PriorMap.from_file(path)
        self.localiser = Localiser(self._map)
        self.fix = Fix(None, "searching", "no scan has come yet")
        self._tracked: Fix | None = None  # the latest, if it is of the place being built
        self.has_left_lift = False  # with the latest scan
        graph.add_old_map(self._map.origin)

    def add(self, scan: PosedScan) -> None:
        was_in_a_lift, self.fix = self.localiser.is_in_a_lift, self.localiser.add(scan)
        self.has_left_lift = was_in_a_lift and not self.localiser.is_in_a_lift
        if self.fix.state == "tracking":
            self._tracked = self.fix
        elif self.fix.state == "searching":
            self._tracked = None

    @property
    def doubts_the_storey(self) -> bool:
        return self.has_left_lift or self.localiser.is_in_a_lift

    def tie(self) -> None:
        """For the place that was added last."""
        graph, index = self._graph, len(self._graph) - 1
        tracked, self._tracked = self._tracked, None
        if tracked is None or tracked.T_map_odom is None:
            return
        guess = shifted(-self._map.origin) @ tracked.T_map_odom @ graph.odometry[index]
        cell = self._map.cell_for(self._store.cells[index])
        source, target = self._store.cloud(index, cell), self._map.cloud(cell, guess[:3, 3])
        match = refined(source, target, match_from(source, target, guess))
        expected = invert(graph.poses[OLD_MAP]) @ graph.poses[index]
        drift = graph.drift_bounds(index, cell * CELLS_IN_REACH / 2)(OLD_MAP)
        drift += OLD_DRIFT * self._map.width
        correction = Correction.of(source, target, match.T_target_source, expected, drift)
        # The first tie of a piece has only the localiser's word.
        is_possible = math.isinf(drift) or (
            correction.size <= correction.bound and not correction.changes_storey
        )
        is_near_guess = discrepancy(match.T_target_source, guess, cell) < SAME_POSE * cell
        if match.is_firm and is_near_guess and is_possible:
            whitening = match.registration.whitening(cell)
            graph.add_loop(Edge(OLD_MAP, index, match.T_target_source, whitening))
            graph.solve_if_due()
