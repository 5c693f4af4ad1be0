"""The clouds of past places, on disk, and an index of what they look like."""

from __future__ import annotations

import functools
from collections import defaultdict
from pathlib import Path

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.places import Place
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.plan_view import PlanView, likeness
from adaptive_odom.mapping.registration.surface import Surface, rounded_cell
from adaptive_odom.mapping.registration.vertical import vertical_axes
from adaptive_odom.mapping.spool import Spool, Ticket

CLOUDS_IN_MEMORY = 12


class PlaceStore:
    def __init__(self, scratch: Path | None) -> None:
        self._spool = Spool(scratch)
        self._tickets: dict[int, Ticket] = {}  # all by the place's index in the graph
        self._ups: dict[int, Array] = {}
        self._planes: dict[int, Array | None] = {}
        self.cells: dict[int, float] = {}  # rounded
        self._signatures: dict[float, dict[int, Array]] = defaultdict(dict)  # by cell and place
        self.cloud = functools.lru_cache(CLOUDS_IN_MEMORY)(self._cloud)

    def add(self, index: int, place: Place) -> None:
        cell = rounded_cell(place.cell)
        up = place.plane
        if up is None:
            coarse = Surface.thinned(place.points, 2 * cell)
            up = vertical_axes(coarse, self._ups.get(index - 1, place.sensor_up))[0]
        self._tickets[index] = self._spool.put(place.points)
        self._ups[index], self._planes[index], self.cells[index] = up, place.plane, cell
        cloud = self.cloud(index, cell)
        # A later visit may round the other way.
        for size in (cell, 2 * cell if cell < place.cell else cell / 2):
            plan = PlanView.of(cloud.level[cloud.upright], size, cloud.is_flat)
            self._signatures[size][index] = plan.signature()

    def alike(self, index: int) -> list[int]:
        """The places that were seen at this one's scale, those that look most like it first."""
        signatures = self._signatures[self.cells[index]]
        scores = likeness(signatures[index], np.array(list(signatures.values())))
        order: list[int] = np.array(list(signatures))[np.argsort(-scores)].tolist()
        return order

    def close(self) -> None:
        self._spool.close()

    def _cloud(self, index: int, cell: float) -> Cloud:
        points = self._spool.get(self._tickets[index])
        return Cloud(Surface.thinned(points, cell, self._planes[index]), self._ups[index])
