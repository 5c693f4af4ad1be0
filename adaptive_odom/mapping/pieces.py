"""The drive's unbroken pieces, and which of them have a place in the map."""

from __future__ import annotations

from adaptive_odom.estimate import Status
from adaptive_odom.mapping.loops.place_graph import PlaceGraph
from adaptive_odom.mapping.posed_scan import PosedScan

THE_MAP = 0  # the group that is in the map's frame


class Pieces:
    """After a lost track, the odometry's prediction still says roughly where the next piece is.
    After a restart nothing does, so that piece is kept apart until a loop joins it."""

    def __init__(self, has_prior_map: bool) -> None:
        self.of_scans: list[int] = []
        self.newest, self._newest_has_points = 0, False
        self._has_prior_map = has_prior_map
        self._restarts = {0} if has_prior_map else set()

    def __len__(self) -> int:
        return self.newest + (self._newest_has_points or not self.newest)

    def add(self, scan: PosedScan) -> bool:
        """Whether this scan ends the piece before it."""
        ends_piece = scan.begins_piece and self._newest_has_points
        self.newest += ends_piece
        self._newest_has_points = len(scan.rays) > 0 or (self._newest_has_points and not ends_piece)
        if scan.status == Status.STARTED and self.newest:
            self._restarts.add(self.newest)
        self.of_scans.append(self.newest)
        return ends_piece

    def joined(self, graph: PlaceGraph) -> set[int]:
        """Those that steps and loops tie to the map."""
        tied = {piece for piece, root in graph.roots_of_pieces().items() if root == 0}
        return tied if self._has_prior_map else {0, *tied}

    def groups(self, graph: PlaceGraph) -> list[int]:
        """For each piece, the frame that it is in: THE_MAP, or the number of a group apart."""
        roots, by_root = graph.roots_of_pieces(), {0: THE_MAP}
        groups: list[int] = []
        for piece in range(self.newest + 1):
            if (root := roots.get(piece)) in by_root:
                group = by_root[root]
            elif piece in self._restarts:
                group = max(groups, default=THE_MAP) + 1
            else:
                group = groups[-1] if groups else THE_MAP
            if root is not None:
                by_root[root] = group
            groups.append(group)
        return groups
