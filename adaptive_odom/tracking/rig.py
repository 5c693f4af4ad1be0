"""Several LiDARs on one body, as one sensor."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimator.registration.sensor.origin import origin_of
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.tracking.merging import (
    MergedScan,
    Part,
    are_parallel,
    flat_height,
    laid_flat,
    merge,
    shift_by,
)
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
        if config.fixed_sensor_origin:
            warn("sensor origin", "sensor_origin has no effect with several LiDARs")
        self._rounds = Rounds(topics, config, warn)
        self.mount_check = MountCheck(topics, config, warn)
        self._last_parts: dict[int, Part] = {}  # of each LiDAR that has delivered
        # By LiDAR and frame: whether it is a 2D laser, and where its rays begin.
        self._sensors: dict[tuple[int, str], tuple[bool, Array]] = {}

    def add(self, scan: Scan) -> list[MergedScan]:
        return self._merged(self._rounds.add(scan))

    def flush(self) -> list[MergedScan]:
        """What still waits for other LiDARs, at the end of a recording."""
        return self._merged(self._rounds.flush())

    def _merged(self, rounds: list[Round]) -> list[MergedScan]:
        return [merged for members in rounds if (merged := self._merge(members))]

    def _merge(self, members: Round) -> MergedScan | None:
        members = sorted(members, key=lambda member: member.scan.lidar)
        self._frame_id = self._frame_id or self._choose_frame([member.scan for member in members])
        parts, left_out, ends_ns = [], [], []
        for scan, end_ns in members:
            part = self._centred(scan)
            if (mount := self._mount_of(part)) is None:
                left_out.append(part)
            else:
                parts.append(part._replace(T_rig_lidar=mount))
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
        merged = merge(parts, max(ends_ns), self._frame_id, with_walls=not is_planar)
        return replace(merged, left_out=tuple(left_out))

    def _centred(self, scan: Scan) -> Part:
        """A driver may give its cloud in another frame than the sensor's, such as the base's."""
        key = scan.lidar, scan.frame_id
        was_flat, _ = self._sensors.get(key, (True, None))
        height = flat_height(scan) if was_flat else None  # a simulator's bare floor is flat too
        if key not in self._sensors or (was_flat and height is None):
            origin = origin_of(scan.points[:, :3]).place if height is None else (0, 0, height)
            self._sensors[key] = height is not None, np.array(origin, np.float32)
        is_flat, origin = self._sensors[key]
        if origin.any():
            with np.errstate(all="ignore"):  # any bits may stand in a missed return
                points = scan.points[:, :3]
                scan = replace(scan, points=(points - origin) * points.any(axis=1, keepdims=True))
        return Part(scan, np.eye(4), is_flat, origin)

    def _choose_frame(self, scans: list[Scan]) -> str:
        mounted = (s for s in scans if self._mounts.base_from_lidar(s.frame_id) is not None)
        scan = next(mounted, scans[0])
        if scan.lidar and not self._mounts.base_frame:
            self._warn(
                "rig frame",
                f"The poses are those of '{scan.frame_id}', as {self._topics[0]} has sent nothing "
                "yet. Set base_frame, so that they do not depend on which LiDAR starts first",
            )
        return scan.frame_id

    def _mount_of(self, part: Part) -> Array | None:
        scan = part.scan
        given = self._mounts.frames.lookup(self._frame_id, scan.frame_id)
        return self.mount_check.corrected(
            scan.lidar,
            None if given is None else given @ shift_by(part.origin),
            f"The LiDAR on {self._topics[scan.lidar]} is left out until /tf_static joins its frame "
            f"'{scan.frame_id}' to '{self._frame_id}', or its mount is learned on the move",
        )
