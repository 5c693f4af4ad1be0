"""Builds a map from the odometry's scans, and closes its loops."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert
from adaptive_odom.mapping.dense.dense_map import DenseMap
from adaptive_odom.mapping.dense.sketch import Sketch
from adaptive_odom.mapping.drift import Stretch
from adaptive_odom.mapping.loops.loop_closer import LoopCloser
from adaptive_odom.mapping.loops.place_graph import OUTVOTED, PlaceGraph
from adaptive_odom.mapping.loops.place_store import PlaceStore
from adaptive_odom.mapping.places import PlaceBuilder
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.surface import require_scipy
from adaptive_odom.robust import make_kernel


@dataclass(frozen=True)
class Loop:
    earlier: int  # scans, counted from 0 in the order given
    later: int
    weight: float  # the kernel's, from 0 to 1
    kept: bool  # False if the other loops and the odometry outvoted it


class Mapper:
    """Give it every scan, in order. Use it from one thread at a time.

    `dense` keeps whole scans for `save`. They wait in a nameless file in the folder `scratch`,
    or in the system's temporary folder, and `add` raises OSError if that disk is full.
    """

    def __init__(self, loops: bool = True, dense: bool = True, scratch: Path | None = None) -> None:
        if loops:
            require_scipy()
        self.graph = PlaceGraph(make_kernel(Config()))
        self._store = PlaceStore(scratch) if loops else None
        self._closer = LoopCloser(self.graph, self._store) if self._store else None
        self._dense = DenseMap(scratch) if dense else None
        self._builder, self._sketch = PlaceBuilder(), Sketch()
        self._positions: list[tuple[float, ...]] = []
        self._paths: list[Stretch] = []  # from the start to each scan
        self._pieces: list[int] = []
        self._piece, self._piece_has_points = 0, False

    def __enter__(self) -> Mapper:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, scan: PosedScan) -> None:
        number, ends_piece = len(self._positions), scan.begins_piece and self._piece_has_points
        self._record(scan, ends_piece)
        self._sketch.add(number, scan)
        try:
            if ends_piece or self._builder.is_full:
                self._finish_place()
            if self._closer and len(scan.rays):
                self._builder.add(number, scan)
        finally:
            if self._dense:
                self._dense.add(number, scan)

    def finish(self) -> None:
        """Look for a loop at the very end too, and solve the graph. More scans may follow."""
        try:
            self._finish_place()
            if self._closer:
                self._closer.conclude()
        finally:
            self.graph.solve()

    def corrections(self, numbers: Array | None = None) -> Array:
        """(N, 4, 4): T_map_odom at these scans, or at all."""
        numbers = np.arange(len(self._pieces)) if numbers is None else numbers
        travels = np.array([path.travel for path in self._paths])
        pieces, positions = np.array(self._pieces, int), np.array(self._positions)
        return self.graph.corrections(numbers, pieces, positions, travels)

    @property
    def T_map_odom(self) -> Array:
        """The correction of the latest scan."""
        graph = self.graph
        return graph.poses[-1] @ invert(graph.odometry[-1]) if len(graph) else np.eye(4)

    def joined(self) -> Array:
        """For each scan, whether steps and loops tie it to the first. Else its pose is a guess."""
        return np.isin(self._pieces, list(self._joined_pieces()))

    @property
    def loops(self) -> list[Loop]:
        numbers = self.graph.numbers
        return [
            Loop(numbers[edge.first], numbers[edge.second], weight, weight >= OUTVOTED)
            for edge, weight in zip(self.graph.loops, self.graph.weights, strict=True)
        ]

    def summary(self) -> dict[str, Any]:
        kept, fit = sum(weight >= OUTVOTED for weight in self.graph.weights), self.graph.fit
        return {
            "loops": kept,
            "loops_outvoted": len(self.graph.loops) - kept,
            "pieces": self._piece + (self._piece_has_points or not self._piece),
            "pieces_joined": len(self._joined_pieces()),
            "alpha": fit.alpha if fit else None,
            "c": fit.c if fit else None,
        }

    def overview(self, limit: int) -> Array:
        """At most `limit` points of the corrected map, for drawing."""
        return self._sketch.points(self.corrections(), limit)

    def save(self, path: str | Path) -> int:
        """Write the dense map, whole or not at all. Returns the number of points."""
        if self._dense is None:
            raise ValueError("a Mapper made with dense=False has no map to save")
        return self._dense.save(Path(path), self.corrections())

    def close(self) -> None:
        for spooled in (self._store, self._dense):
            if spooled:
                spooled.close()

    def _record(self, scan: PosedScan, ends_piece: bool) -> None:
        position = tuple(scan.position.tolist())
        travel, blind = self._paths[-1] if self._paths else Stretch()
        step = math.dist(position, self._positions[-1]) if self._positions else 0.0
        is_blind = scan.status != Status.OK
        self._paths.append(Stretch(travel + step, blind + step * is_blind))
        self._positions.append(position)
        self._piece += ends_piece
        self._piece_has_points = len(scan.rays) > 0 or (self._piece_has_points and not ends_piece)
        self._pieces.append(self._piece)

    def _finish_place(self) -> None:
        builder, self._builder = self._builder, PlaceBuilder()
        if builder.is_empty or self._store is None or self._closer is None:
            return
        place, graph = builder.place(), self.graph
        self._store.add(place)
        here, before = self._paths[place.number], self._paths[graph.numbers[-1] if graph else 0]
        stretch = Stretch(here.travel - before.travel, here.blind - before.blind)
        graph.add_place(place.number, place.position, self._pieces[place.number], stretch)
        self._closer.close_loops(here.travel)

    def _joined_pieces(self) -> set[int]:
        places = zip(self.graph.pieces, self.graph.roots.tolist(), strict=True)
        return {0, *(piece for piece, root in places if root == 0)}
