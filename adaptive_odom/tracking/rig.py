"""Several LiDARs on one body, as one sensor."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.tracking.merging import MergedScan, Part, are_parallel, is_flat, laid_flat, merge
from adaptive_odom.tracking.mount_check import MountCheck
from adaptive_odom.tracking.mounts import Mounts
from adaptive_odom.tracking.rounds import Round, Rounds


class Rig:
    """Its frame is the first LiDAR's, unless another begins to deliver earlier.

    `add` and `flush` may be called from one thread, and `mount_check` used from another.
    """

    def __init__(
        self,
        topics: Sequence[str],
        config: Config,
        mounts: Mounts,
        warn: Callable[[str, str], None],
        frame_id: str = "",
    ) -> None:
        self._topics, self._mounts, self._warn, self._frame_id = topics, mounts, warn, frame_id
        self._rounds = Rounds(topics, config, warn)
        self.mount_check = MountCheck(topics, config, warn)
        self._last_parts: dict[int, Part] = {}  # of each LiDAR that has delivered

    def add(self, scan: Scan) -> list[MergedScan]:
        return self._merged(self._rounds.add(scan))

    def flush(self) -> list[MergedScan]:
        """What still waits for other LiDARs, at the end of a recording."""
        return self._merged(self._rounds.flush())

    def _merged(self, rounds: list[Round]) -> list[MergedScan]:
        return [merged for members in rounds if (merged := self._merge(members))]

    def _merge(self, members: Round) -> MergedScan | None:
        members = sorted(members, key=lambda member: member.scan.lidar)
        self._frame_id = self._frame_id or self._choose_frame(members[0].scan)
        parts, ends_ns = [], []
        for scan, end_ns in members:
            if (mount := self._mount_of(scan)) is not None:
                parts.append(Part(scan, mount, is_flat(scan)))
                ends_ns.append(end_ns)
        if not parts:
            return None
        self._last_parts |= {part.scan.lidar: part for part in parts}
        plane = next(iter(self._last_parts.values())).T_rig_lidar
        is_planar = all(
            part.is_flat and are_parallel(part.T_rig_lidar, plane)
            for part in self._last_parts.values()
        )
        if is_planar:  # walls are the same at any height, and one plane is tracked as one laser's
            parts = [p._replace(T_rig_lidar=laid_flat(p.T_rig_lidar, plane)) for p in parts]
        return merge(parts, max(ends_ns), self._frame_id, with_walls=not is_planar)

    def _choose_frame(self, scan: Scan) -> str:
        if scan.lidar and not self._mounts.base_frame:
            self._warn(
                "rig frame",
                f"The poses are those of '{scan.frame_id}', as {self._topics[0]} has sent nothing "
                "yet. Set base_frame, so that they do not depend on which LiDAR starts first",
            )
        return scan.frame_id

    def _mount_of(self, scan: Scan) -> Array | None:
        topic = self._topics[scan.lidar]
        given = self._mounts.frames.lookup(self._frame_id, scan.frame_id)
        if given is None:
            self._warn(
                f"mount of {topic}",
                f"The LiDAR on {topic} is left out until /tf_static joins its frame "
                f"'{scan.frame_id}' to '{self._frame_id}'",
            )
            return None
        return self.mount_check.corrected(scan.lidar, given)
