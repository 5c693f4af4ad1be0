"""The search for a pose in a prior map, with or without a hint."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.localisation.prior_map import PriorMap
from adaptive_odom.mapping.localisation.recent import RecentScans
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.matching import (
    SAME_POSE,
    Cloud,
    Match,
    discrepancy,
    refined,
    unrefuted,
)
from adaptive_odom.mapping.registration.surface import Surface
from adaptive_odom.mapping.registration.vertical import vertical_axes
from adaptive_odom.mapping.transforms import separation, shifted

FEWEST_SCANS_BETWEEN = 3
SEARCH_TRAVEL, SEARCH_INTERVAL_NS = 8.0, 2_000_000_000  # cells; whichever comes first
# A whole map offers chance many more poses than one place does, so it takes more to convince.
SURE_AGREEMENT, SURE_OVERLAP = 0.7, 0.5
HINT_RADIUS, HINT_CELLS, HINT_ANGLE = 2.0, 8.0, math.radians(45)  # m or cells, whichever is more
HINT_ATTEMPTS = 5
OTHER_VERTICAL_EVERY = 3  # attempts


class MapSearch:
    """A pose is believed once two searches running have found it, and nothing else."""

    def __init__(self, prior_map: PriorMap, hint: Array | None = None) -> None:
        self._map, self._hint = prior_map, hint
        self.outcome = "looking for this place in the map"
        self._attempts = self._scans_since = 0
        self._last: tuple[Array, int] = (np.full(3, np.inf), 0)
        self._unconfirmed: Array | None = None  # T_map_odom

    def attempt(self, scan: PosedScan, recent: RecentScans, cell: float) -> Array | None:
        """T_map_odom, counted from the map's origin, if it is time to search and that succeeds."""
        self._scans_since += 1
        if not self._is_due(scan, cell):
            return None
        self._attempts += 1
        self._scans_since, self._last = 0, (scan.position, scan.stamp_ns)
        if self._attempts > HINT_ATTEMPTS:
            self._hint = None
        before, self._unconfirmed = self._unconfirmed, None
        found = self._search(scan, recent.surface(cell), before)
        if found is None:
            return None
        T_map_odom: Array = found @ shifted(-scan.position)
        at_sensor = shifted(scan.position)
        if before is not None and discrepancy(before @ at_sensor, found, cell) < SAME_POSE * cell:
            return T_map_odom
        self._unconfirmed, self.outcome = T_map_odom, "one place fits: checking it once more"
        return None

    def _is_due(self, scan: PosedScan, cell: float) -> bool:
        position, stamp_ns = self._last
        return self._scans_since >= FEWEST_SCANS_BETWEEN and (
            self._unconfirmed is not None
            or math.dist(scan.position, position) >= SEARCH_TRAVEL * cell
            or abs(scan.stamp_ns - stamp_ns) >= SEARCH_INTERVAL_NS
        )

    def _search(self, scan: PosedScan, surface: Surface, before: Array | None) -> Array | None:
        target = self._map.cloud(surface.cell)
        sources = [Cloud(surface, up) for up in self._verticals(scan, surface, target, before)]
        if self._hint is None:
            matches = [match for source in sources for match in self._map.matches(source)]
        else:
            matches = self._near_hint(sources[0], target, self._hint @ shifted(scan.position))
        standing = unrefuted(matches)
        where = "in the map" if self._hint is None else "near the given pose"
        convincing = [match for match in standing if _convinces(match)]
        if not convincing:
            self.outcome = f"nothing {where} fits the scans firmly enough"
            return None
        best = max(convincing, key=lambda match: match.overlap)
        for other in standing:
            apart = discrepancy(other.T_target_source, best.T_target_source, surface.cell)
            if apart >= SAME_POSE * surface.cell:
                self.outcome = f"several places {where} fit the scans equally well"
                return None
        return refined(sources[0], target, best).T_target_source

    def _verticals(
        self, scan: PosedScan, surface: Surface, target: Cloud, before: Array | None
    ) -> list[Array]:
        """The sensor may be mounted otherwise than the map's was, so other axes get their turn."""
        if self._hint is not None:
            return vertical_axes(surface, target.up @ self._hint[:3, :3])[:1]
        likeliest, *others = vertical_axes(surface, scan.pose[:3, 2])
        if before is not None:
            found = target.up @ before[:3, :3]
            return [likeliest] if found @ likeliest > math.sqrt(0.5) else [likeliest, found]
        turn, rest = divmod(self._attempts, OTHER_VERTICAL_EVERY)
        others = [-likeliest, *others, *(-axis for axis in others)]
        return [likeliest] if rest else [likeliest, others[(turn - 1) % len(others)]]

    def _near_hint(self, source: Cloud, target: Cloud, hinted: Array) -> list[Match]:
        radius = max(HINT_RADIUS, HINT_CELLS * source.cell)

        def is_near(match: Match) -> bool:
            offset = target.T_level_cloud @ (match.T_target_source - hinted)[:, 3]
            angle = separation(match.T_target_source, hinted)[1]
            return math.hypot(*offset[:2]) <= radius and angle <= HINT_ANGLE

        return list(filter(is_near, self._map.matches_near(source, hinted, radius, HINT_ANGLE)))


def _convinces(match: Match) -> bool:
    return match.is_firm and match.agreement >= SURE_AGREEMENT and match.overlap >= SURE_OVERLAP
