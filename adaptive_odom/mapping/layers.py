"""What a mapper keeps of the scans themselves: the dense map, the grid, and their journal."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from adaptive_odom.geometry import Array
from adaptive_odom.io.grid_file import Grid, read_grids
from adaptive_odom.mapping.dense.dense_map import DenseMap
from adaptive_odom.mapping.grid.grid_map import GridMap
from adaptive_odom.mapping.journal import CHUNK, SUBMAP, Journal
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.spool import Spool


class Layers:
    def __init__(
        self,
        dense: bool,
        grid: bool,
        scratch: Path | None,
        journal: Path | None,
        prior_map: Path | None,
        prior_grid: Path | None,
    ) -> None:
        self.prior_map, self.prior_grid = prior_map, prior_grid
        self.notes: list[str] = []
        earlier = read_grids(prior_grid) if grid and prior_grid else []
        if grid and prior_map and not prior_grid:
            earlier = self._grids_beside(prior_map)
        self._journal = Journal(journal) if journal else None
        self._spool = self._journal or (Spool(scratch) if dense or grid else None)
        self.dense = DenseMap(scratch, self._spool) if dense else None
        self.grid = GridMap(self._spool, earlier) if grid and self._spool else None
        self._is_idle = False

    def add(self, number: int, scan: PosedScan) -> None:
        self._is_idle = False
        try:
            if self.dense:
                self.dense.add(number, scan)
        finally:
            if self.grid:
                self.grid.add(number, scan)

    def checkpoint(self, corrections: Callable[[Array], Array], groups: Array) -> None:
        """`corrections` gives T_map_odom at some scans, and `groups` has each scan's group."""
        if self._journal is None:
            raise ValueError("a Mapper made without a journal has nowhere to write a checkpoint")
        layers = {CHUNK: self.dense, SUBMAP: self.grid}
        for layer in layers.values():
            if layer and self._is_idle:  # the scans that it waits for may never come
                layer.flush()
        self._is_idle = True
        notes = {
            "has_intensity": bool(self.dense and self.dense.has_intensity),
            "prior_map": self.prior_map and str(self.prior_map.absolute()),
            "prior_grid": self.prior_grid and str(self.prior_grid.absolute()),
        }
        parts = {kind: layer.stored for kind, layer in layers.items() if layer}
        self._journal.checkpoint(parts, corrections, groups, notes)

    def close(self, discard_journal: bool) -> None:
        if self._journal and discard_journal:
            self._journal.discard()
        if self._spool:
            self._spool.close()

    def _grids_beside(self, prior_map: Path) -> list[Grid]:
        """Only ours: another program's grid of the same name is not in the prior map's frame."""
        path = prior_map.with_suffix(".yaml")
        try:
            grids = read_grids(path)
            if grids[0].floor_height is not None:
                self.prior_grid = path
                return grids
            cause = f"{path} was not written by adaptive_odom"
        except OSError as error:
            cause = f"{error.filename}: {error.strerror}"
        except ValueError as error:
            cause = str(error)
        self.notes.append(f"The grid shows only this drive, and not the prior map ({cause})")
        return []
