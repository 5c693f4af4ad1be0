"""What a mapper keeps of the scans themselves: the dense map, the grid, and their journal."""

from __future__ import annotations

from pathlib import Path

from adaptive_odom.geometry import Array
from adaptive_odom.io.grid_file import read_grids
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
        self.prior_map, self.prior_grid, self.notes = prior_map, prior_grid, []
        if grid and prior_map and not prior_grid:
            if (beside := prior_map.with_suffix(".yaml")).is_file():
                self.prior_grid = beside
            else:
                self.notes.append(f"There is no {beside}, so the grid shows only this drive")
        earlier = read_grids(self.prior_grid) if grid and self.prior_grid else []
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

    def checkpoint(self, corrections: Array, groups: Array) -> None:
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
