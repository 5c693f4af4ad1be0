"""The search for a pose in a prior map, with or without a hint."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.localisation.map_habits import IN_METRES, THICKEST_SITE
from adaptive_odom.mapping.localisation.prior_map import PriorMap
from adaptive_odom.mapping.localisation.recent import RecentScans
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.columns import LOWEST_STOREY
from adaptive_odom.mapping.registration.matching import (
    SAME_POSE,
    Match,
    discrepancy,
    refined,
    unrefuted,
    without_clutter,
)
from adaptive_odom.mapping.registration.surface import Surface
from adaptive_odom.mapping.registration.vertical import vertical_axes
from adaptive_odom.mapping.transforms import separation, shifted

FEWEST_SCANS_BETWEEN = 3
SEARCH_TRAVEL, SEARCH_INTERVAL_NS = 8.0, 2_000_000_000  # cells; whichever comes first
# A whole map offers chance many more poses than one place does, so it takes more to convince.
SURE_AGREEMENT, SURE_OVERLAP = 0.7, 0.5
HINT_RADIUS, HINT_CELLS, HINT_ANGLE = 2.0, 8.0, math.radians(45)  # m or cells, whichever is more
HINT_ATTEMPTS, LAST_HINT_ATTEMPT = 5, 30  # all near the hint, and then every other
OTHER_VERTICAL_EVERY = 3  # attempts
WHOLE_MAP_EVERY = 8  # attempts, while the odometry still says roughly where the sensor is
NEW_SPOT_CELLS, NEW_SPOT_ANGLE = 4.0, math.radians(30)
LONG_SEARCH = 5  # attempts
OVERRULING_AGREEMENT = 0.9  # like walls with other furniture reach 0.8
AS_GOOD = 0.02  # of agreement

NOTHING, PLACES, STOREYS = "nothing {} fits", "several places {} fit", "several storeys {} fit"
REMEDIES = {
    NOTHING: "Go to a mapped place with corners in view, or give a rough pose. "
    "Check that the map is of this site, and in metres",
    PLACES: "Give a rough pose, or go to a place that is like no other",
    STOREYS: "Give a pose with its height, or go to where the storeys differ",
}


class Hint(NamedTuple):
    T_map_odom: Array  # counted from the map's origin
    has_height: bool
    radius: float = HINT_RADIUS
    angle: float = HINT_ANGLE
    is_binding: bool = False  # the user has vouched for the height


class MapSearch:
    """A pose is believed once two searches running have found it, and nothing else.

    Noise can hide a rival now and then. So each search that found rivals from the same spot has
    to be outweighed by one more that finds none.
    """

    def __init__(self, prior_map: PriorMap, hint: Hint | None = None) -> None:
        self._map, self.hint = prior_map, hint
        self.outcome = "looking for this place in the map"
        self._attempts = self._scans_since = 0
        self._last: tuple[Array, int] = (np.full(3, np.inf), 0)
        self._unconfirmed: Array | None = None  # T_map_odom
        self._ties = self._confirmations = 0
        self._tied_at = np.eye(4)  # the odometry's pose at the first of those ties
        self._near: Hint | None = hint  # where the present attempt looks

    @property
    def is_long(self) -> bool:
        return self._attempts >= LONG_SEARCH

    def attempt(
        self,
        scan: PosedScan,
        recent: RecentScans,
        cell: float,
        least_agreement: float,
        reckoned: Hint | None,
    ) -> Match | None:
        """That of the recent scans, if it is time to search and that succeeds.

        `reckoned` is the last pose, as the odometry has carried it on.
        """
        self._scans_since += 1
        if not self._is_due(scan, cell):
            return None
        self._attempts += 1
        self._scans_since, self._last = 0, (scan.position, scan.stamp_ns)
        before, self._unconfirmed = self._unconfirmed, None
        if before is None:
            self._near = self._where_to_look(reckoned)
        distance, angle = separation(self._tied_at, scan.pose)
        if distance > NEW_SPOT_CELLS * cell or angle > NEW_SPOT_ANGLE or not self._ties:
            self._ties, self._tied_at = 0, scan.pose
        found = self._search(scan, recent.surface(cell), before, least_agreement)
        if found is None:
            return None
        pose, at_sensor = found.T_target_source, shifted(scan.position)
        is_same = (
            before is not None and discrepancy(before @ at_sensor, pose, cell) < SAME_POSE * cell
        )
        self._confirmations = self._confirmations + 1 if is_same else 0
        if self._confirmations > self._ties:
            return found
        self._unconfirmed = pose @ shifted(-scan.position)
        self.outcome = "one place fits: checking it once more"
        return None

    def _where_to_look(self, reckoned: Hint | None) -> Hint | None:
        if self.hint is None:
            return reckoned if self._attempts % WHOLE_MAP_EVERY else None
        is_its_turn = self._attempts % 2 and self._attempts < LAST_HINT_ATTEMPT
        return self.hint if self._attempts <= HINT_ATTEMPTS or is_its_turn else None

    def _is_due(self, scan: PosedScan, cell: float) -> bool:
        position, stamp_ns = self._last
        return self._scans_since >= FEWEST_SCANS_BETWEEN and (
            self._unconfirmed is not None
            or math.dist(scan.position, position) >= SEARCH_TRAVEL * cell
            or abs(scan.stamp_ns - stamp_ns) >= SEARCH_INTERVAL_NS
        )

    def _search(
        self, scan: PosedScan, surface: Surface, before: Array | None, least_agreement: float
    ) -> Match | None:
        if self._map.is_flat != (surface.plane is not None):
            kinds = ("flat", "3D") if self._map.is_flat else ("3D", "flat, from a 2D laser")
            self.outcome = "the map is {} and the scans are {}: ".format(*kinds)
            self.outcome += "make a map with this sensor"
            return None
        up = self._map.up(surface.cell)
        sources = [Cloud(surface, axis) for axis in self._verticals(scan, surface, up, before)]
        standing = self._standing(scan, sources)
        # Searching the whole map twice over is dear, so that is left to every third attempt.
        is_its_turn = self._near or before is not None or self._attempts % OTHER_VERTICAL_EVERY == 2
        may_have_changed = len(sources) == 1 and not least_agreement and not self._map.is_flat
        if is_its_turn and may_have_changed and not any(map(_convinces, standing)):
            # Cars and goods change, and walls do not.
            sources = [sources[0].lasting]
            standing = self._standing(scan, sources)
        convincing = [
            one for one in standing if _convinces(one) and one.agreement >= least_agreement
        ]
        if not convincing:
            self._map.try_next_vertical()
            self._fail(
                NOTHING, "as well as before the lift" if least_agreement else "firmly enough"
            )
            return None
        best = max(convincing, key=lambda match: match.overlap)
        if rivals := _rivals(best, standing, surface.cell):
            offsets = [(rival.T_target_source - best.T_target_source)[:3, 3] for rival in rivals]
            is_stacked = any(abs(offset @ up) > LOWEST_STOREY / 2 for offset in offsets)
            self._ties += 1
            self._fail(STOREYS if is_stacked else PLACES, "equally well")
            return None
        if self._defies_height(scan, best, up):
            self.outcome = "only another storey fits than that of the given height"
            return None
        target = self._map.cloud(surface.cell, best.T_target_source[:3, 3])
        return without_clutter(sources[0], target, refined(sources[0], target, best))

    def _defies_height(self, scan: PosedScan, match: Match, up: Array) -> bool:
        if self.hint is None or not self.hint.is_binding or self._map.is_flat:
            return False
        offset = (match.T_target_source - self.hint.T_map_odom @ shifted(scan.position))[:3, 3]
        return abs(offset @ up) > LOWEST_STOREY / 2 and match.agreement < OVERRULING_AGREEMENT

    def _fail(self, cause: str, how: str) -> None:
        where = "near the given pose" if self.hint else "near the last pose"
        where = where if self._near else "in the map"
        self.outcome = f"{cause.format(where)} the scans {how}"
        if cause == NOTHING and self._map.thickness > THICKEST_SITE:
            self.outcome += f". The map is {self._map.thickness:.0f} thick. {IN_METRES}"
        elif self.is_long:
            self.outcome += f". {REMEDIES[cause]}"

    def _verticals(
        self, scan: PosedScan, surface: Surface, up: Array, before: Array | None
    ) -> list[Array]:
        """The sensor may be mounted otherwise than the map's was, so other axes get their turn."""
        expected = up @ self._near.T_map_odom[:3, :3] if self._near else scan.pose[:3, 2]
        if surface.plane is not None:
            return [expected]  # upside down, a floor plan would fit its mirror image
        likeliest, *others = vertical_axes(surface, expected)
        if self._near:
            return [likeliest]
        if before is not None:
            found = up @ before[:3, :3]
            return [likeliest] if found @ likeliest > math.sqrt(0.5) else [likeliest, found]
        turn, rest = divmod(self._attempts, OTHER_VERTICAL_EVERY)
        others = [-likeliest, *others, *(-axis for axis in others)]
        return [likeliest] if rest else [likeliest, others[(turn - 1) % len(others)]]

    def _standing(self, scan: PosedScan, sources: list[Cloud]) -> list[Match]:
        """The poses that might be true."""
        if self._near is None:
            return unrefuted([match for source in sources for match in self._map.matches(source)])
        source, hinted = sources[0], self._near.T_map_odom @ shifted(scan.position)
        radius, up = max(self._near.radius, HINT_CELLS * source.cell), self._map.up(source.cell)
        widest = self._near.angle

        def rise(match: Match) -> float:
            return abs(float((match.T_target_source - hinted)[:3, 3] @ up))

        def is_near(match: Match) -> bool:
            distance, angle = separation(match.T_target_source, hinted)
            return distance**2 - rise(match) ** 2 <= radius**2 and angle <= widest

        matches = self._map.matches_near(source, hinted, radius, widest)
        standing = unrefuted(list(filter(is_near, matches)))
        # The height only chooses among storeys that fit alike, as it may be wrong.
        on_storey = [match for match in standing if rise(match) < LOWEST_STOREY / 2]
        return on_storey if on_storey and self._near.has_height else standing


def _convinces(match: Match) -> bool:
    return match.is_firm and match.agreement >= SURE_AGREEMENT and match.overlap >= SURE_OVERLAP


def _rivals(best: Match, standing: list[Match], cell: float) -> list[Match]:
    """One that can slide has missed what holds the best, unless it fits every bit as well."""
    return [
        other
        for other in standing
        if discrepancy(other.T_target_source, best.T_target_source, cell) >= SAME_POSE * cell
        and (other.is_firm or other.agreement >= best.agreement - AS_GOOD)
    ]
