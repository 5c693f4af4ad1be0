"""Builds a map from the odometry's scans, and closes its loops."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.cloud_file import check_cloud_path
from adaptive_odom.io.grid_file import Grid, write_grids
from adaptive_odom.mapping.dense.dense_map import DenseMap
from adaptive_odom.mapping.dense.sketch import Sketch
from adaptive_odom.mapping.drift import Stretch
from adaptive_odom.mapping.fix import Fix
from adaptive_odom.mapping.grid.painter import caveats_of
from adaptive_odom.mapping.layers import Layers
from adaptive_odom.mapping.loops.extension import Extension
from adaptive_odom.mapping.loops.loop_closer import LoopCloser
from adaptive_odom.mapping.loops.place_graph import NO_PIECE, OUTVOTED, PlaceGraph
from adaptive_odom.mapping.loops.place_store import PlaceStore
from adaptive_odom.mapping.loops.rematcher import Rematcher
from adaptive_odom.mapping.pieces import THE_MAP, Pieces
from adaptive_odom.mapping.places import PlaceBuilder
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.icp import learned_kernel
from adaptive_odom.mapping.registration.surface import require_scipy
from adaptive_odom.mapping.scan_shape import ScanShape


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
    `prior_map` names a map to extend: the results are then in its frame.
    `grid` makes occupancy grids too. They begin from `prior_grid`, or from the YAML file that has
    the prior map's name. `journal` names a new file for `checkpoint`, in place of the nameless one.
    """

    def __init__(
        self,
        loops: bool = True,
        dense: bool = True,
        scratch: Path | None = None,
        prior_map: str | Path | None = None,
        grid: bool = False,
        prior_grid: str | Path | None = None,
        journal: str | Path | None = None,
    ) -> None:
        if loops or grid:
            require_scipy()
        if prior_map and not loops:
            raise ValueError("a map can only be extended with loops")
        self.graph = PlaceGraph(learned_kernel())
        self._store = PlaceStore(scratch) if loops else None
        self._closer = LoopCloser(self.graph, self._store) if self._store else None
        files = (Path(name) if name else None for name in (journal, prior_map, prior_grid))
        self._layers = Layers(dense, grid, scratch, *files)
        self.grid_notes: list[str] = self._layers.notes  # sentences to warn with
        # All that follows is in the rematcher's frame, which for 3D scans is the odometry's.
        self._rematcher = Rematcher()
        self._rematches: dict[int, Array] = {}  # T_steady_odom by scan
        self._builder, self._sketch = PlaceBuilder(), Sketch()
        self._positions: list[tuple[float, ...]] = []
        self._paths: list[Stretch] = []  # from the start to each scan
        self._last_pose: Array | None = None
        self._pieces = Pieces(has_prior_map=bool(prior_map))
        self._apart_files: dict[tuple[Path, int], Path] = {}  # by map and first piece
        self._extension: Extension | None = None
        if prior_map and self._store:
            try:
                self._extension = Extension(Path(prior_map), self.graph, self._store)
            except BaseException:
                self.close(discard_journal=True)
                raise

    def __enter__(self) -> Mapper:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def add(self, scan: PosedScan) -> None:
        if self._extension and self._extension.has_left_lift:
            scan = replace(scan, status=Status.STARTED)  # the odometry may have missed the ride
        scan, shape = self._rematcher.steadied(scan) if self._closer else (scan, None)
        if self._rematcher.T_steady_odom is not None:
            self._rematches[len(self._paths)] = self._rematcher.T_steady_odom
        number, ends_piece = len(self._positions), self._pieces.add(scan)
        path = self._paths[-1] if self._paths else Stretch()
        is_flat = shape is not None and shape.plane is not None
        self._paths.append(path.extended(self._last_pose, scan, is_flat))
        self._positions.append(tuple(scan.position.tolist()))
        self._last_pose = scan.pose
        self._sketch.add(number, scan)
        try:
            self._add_to_places(number, scan, shape, ends_piece)
        finally:
            self._layers.add(number, scan)

    def hint(self, T_map_odom: Array, has_height: bool | None = None) -> None:
        """Where to look in the prior map, as for `Localiser.hint`."""
        if self._extension is None:
            raise ValueError("a hint needs a prior map")
        steady = self._rematcher.T_steady_odom
        if steady is not None and np.shape(T_map_odom) == (4, 4):
            T_map_odom = T_map_odom @ invert(steady)
        self._extension.localiser.hint(T_map_odom, has_height)

    def fix(self) -> Fix:
        """Where the latest scan is in the map."""
        if not self._paths:
            return Fix(None, "searching", "no scan has come yet")
        if self._groups()[-1] != THE_MAP or (self._extension and self._extension.doubts_the_storey):
            if self._extension:
                return replace(
                    self._extension.fix, T_map_odom=None, state="searching", covariance=None
                )
            return Fix(None, "searching", "the odometry restarted: go back to a mapped place")
        position, piece = np.array(self._positions[-1]), self._pieces.newest
        covariance = self.graph.covariance_at(position, piece, self._paths[-1])
        counts = "{loops} loops; {pieces_joined} of {pieces} pieces joined"
        return Fix(self.T_map_odom, "mapping", counts.format(**self.summary()), covariance)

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
        numbers = np.arange(len(self._paths)) if numbers is None else numbers
        corrections = self._steady_corrections(numbers)
        if self._rematches:
            same = np.eye(4)
            corrections = corrections @ np.reshape(
                [self._rematches.get(int(n), same) for n in numbers], (-1, 4, 4)
            )
        return corrections

    @property
    def T_map_odom(self) -> Array:
        """The correction of the latest scan."""
        graph, steady = self.graph, self._rematcher.T_steady_odom
        correction = graph.poses[-1] @ invert(graph.odometry[-1]) if len(graph) else np.eye(4)
        return correction if steady is None else correction @ steady

    def joined(self) -> Array:
        """For each scan, whether steps and loops tie it to the map. Else its pose is a guess."""
        return np.isin(self._pieces.of_scans, list(self._pieces.joined(self.graph)))

    def placed(self) -> Array:
        """For each scan, whether it is in the map: joined, or predicted from a scan that is."""
        placed: Array = self._groups_of_scans() == THE_MAP
        return placed

    @property
    def loops(self) -> list[Loop]:
        """Those within the drive. Its ties to a prior map are only counted, in `summary`."""
        graph, numbers = self.graph, self.graph.numbers
        return [
            Loop(numbers[edge.first], numbers[edge.second], weight, weight >= OUTVOTED)
            for edge, weight in zip(graph.loops, graph.weights, strict=True)
            if graph.pieces[edge.first] != NO_PIECE
        ]

    def summary(self) -> dict[str, Any]:
        graph, fit = self.graph, self.graph.fit
        is_kept = np.array(graph.weights) >= OUTVOTED
        is_tie = np.array([graph.pieces[edge.first] == NO_PIECE for edge in graph.loops], bool)
        return {
            "loops": int((is_kept & ~is_tie).sum()),
            "loops_outvoted": int((~is_kept).sum()),
            "pieces": len(self._pieces),
            "pieces_joined": len(self._pieces.joined(graph)),
            "alpha": fit.alpha if fit else None,
            "c": fit.c if fit else None,
            "ties": int((is_kept & is_tie).sum()),
            "pieces_apart": sum(group != THE_MAP for group in self._groups()[: len(self._pieces)]),
        }

    def overview(self, limit: int) -> Array:
        """At most `limit` points of the corrected map, for drawing."""
        old = (
            self._extension.localiser.overview(limit // 2) if self._extension else np.empty((0, 3))
        )
        new = self._sketch.points(self._corrections_in(THE_MAP), limit - len(old))
        return np.vstack([old, new[np.isfinite(new[:, 0])]])

    def check_target(self, path: str | Path) -> None:
        """Raises ValueError if the map cannot be saved under this name."""
        check_cloud_path(path)
        old = self._extension.path if self._extension else None
        if old and old.exists() and Path(path).exists() and old.samefile(path):
            raise ValueError(f"{path} is the map that is being extended; choose another name")

    def save(self, path: str | Path) -> int:
        """Write the dense map, whole or not at all. Returns the number of points."""
        self.check_target(path)
        corrections = self._corrections_in(THE_MAP)
        return self._dense_map().save(Path(path), corrections, self._layers.prior_map)

    def save_apart(self, path: str | Path) -> list[Path]:
        """Write what `save` leaves out, as NAME.apart1.pcd and so on. Only its own files
        of an earlier call are replaced."""
        self.check_target(path)
        path, written = Path(path), []
        names = (path.with_name(f"{path.stem}.apart{n}{path.suffix}") for n in itertools.count(1))
        for group in sorted(set(self._groups()[: len(self._pieces)]) - {THE_MAP}):
            first = self._groups().index(group)
            if (path, first) not in self._apart_files:
                self._apart_files[path, first] = next(name for name in names if not name.exists())
            written.append(self._apart_files[path, first])
            self._dense_map().save(written[-1], self._corrections_in(group))
        return written

    def grids(self, afresh: bool = False) -> list[Grid]:
        """One for each storey, first the one on which the map began.

        Unless `afresh`, what an earlier call drew is kept until a loop moves it by a cell.
        """
        if self._layers.grid is None:
            raise ValueError("a Mapper made without grid=True has no grid")
        return self._layers.grid.grids(self._corrections_in(THE_MAP), afresh)

    def save_grid(self, path: str | Path) -> list[Path]:
        """Write the grids for Nav2's map server, whole or not at all. Returns the YAML files."""
        old = self._layers.prior_grid
        if (
            old
            and old.exists()
            and Path(path).resolve().with_suffix("") == old.resolve().with_suffix("")
        ):
            raise ValueError(f"{path} is the grid that is being extended; choose another name")
        grids = self.grids(afresh=True)
        self.grid_notes += [note for note in caveats_of(grids) if note not in self.grid_notes]
        return write_grids(path, grids)

    def checkpoint(self) -> None:
        """Bring the journal up to date. Call it every few seconds, also while no scans come."""
        self._layers.checkpoint(self._steady_corrections, self._groups_of_scans())

    def close(self, discard_journal: bool = False) -> None:
        if self._store:
            self._store.close()
        self._layers.close(discard_journal)

    def _add_to_places(
        self, number: int, scan: PosedScan, shape: ScanShape | None, ends_piece: bool
    ) -> None:
        if ends_piece or self._builder.is_full:
            self._finish_place()
        if shape:
            self._builder.add(number, scan, shape)
        if self._extension:
            was_searching = self._extension.fix.T_map_odom is None
            self._extension.add(scan)
            if was_searching and self._extension.fix.T_map_odom is not None:
                self._finish_place()  # so that the pose is known at once, at a standstill too

    def _finish_place(self) -> None:
        builder, self._builder = self._builder, PlaceBuilder()
        if builder.is_empty or self._store is None or self._closer is None:
            return
        place = builder.place()
        self._store.add(len(self.graph), place)
        piece, path = self._pieces.of_scans[place.number], self._paths[place.number]
        self.graph.add_place(place.number, place.position, piece, path)
        if self._extension:
            self._extension.tie()
        self._closer.close_loops()

    def _groups(self) -> list[int]:
        """Without loops nothing could join a piece, so the caller answers for the frames."""
        if self._closer is None:
            return [THE_MAP] * (self._pieces.newest + 1)
        return self._pieces.groups(self.graph)

    def _groups_of_scans(self) -> Array:
        groups: Array = np.array(self._groups())[np.array(self._pieces.of_scans, int)]
        return groups

    def _steady_corrections(self, numbers: Array | None = None) -> Array:
        numbers = np.arange(len(self._paths)) if numbers is None else numbers
        travels = np.array([path.travel for path in self._paths])
        pieces, positions = np.array(self._pieces.of_scans, int), np.array(self._positions)
        return self.graph.corrections(numbers, pieces, positions, travels)

    def _corrections_in(self, group: int) -> Array:
        """NaN for the scans of other groups."""
        corrections = self._steady_corrections()
        corrections[self._groups_of_scans() != group] = np.nan
        return corrections

    def _dense_map(self) -> DenseMap:
        if self._layers.dense is None:
            raise ValueError("a Mapper made with dense=False has no map to save")
        return self._layers.dense
