"""Keeps each LiDAR's mount true to its scans: as given, as learned, or with the LiDAR left out."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate
from adaptive_odom.geometry import Array, invert, quaternion_of, se3_exp
from adaptive_odom.odometry import Odometry
from adaptive_odom.tracking.merging import MergedScan, Part, shift_by
from adaptive_odom.tracking.mount_survey import FAR_OFF, Survey, is_notable, size_of
from adaptive_odom.tracking.own_motion import is_moving, light_odometry, register

REST = 60.0  # s between two surveys
LONGEST_SURVEY = 30.0  # s, for a mount in use; two LiDARs may never see the same


@dataclass
class _Mount:
    """What is known of one LiDAR's, for as long as it is given the same."""

    given: Array | None  # T_rig_lidar, as is the next
    best: Array
    is_in_use: bool
    finding: str = ""
    has_spoiled_map: bool = False  # it was far off, and its points are still in the map
    survey: Survey | None = None
    due_at: float = -math.inf  # the stamp at which a survey begins, or at which this one ends
    waits_for_motion: bool = False  # only the first survey begins at rest


class MountCheck:
    """The reference is the first 3D LiDAR with a given mount, or else the first 2D laser."""

    def __init__(
        self, topics: Sequence[str], config: Config, warn: Callable[[str, str], None]
    ) -> None:
        import scipy.spatial  # noqa: F401  (now, rather than between two scans)

        self._topics, self._config, self._warn = topics, config, warn
        self._mounts: dict[int, _Mount] = {}
        self._reference: tuple[bool, int] | None = None  # whether it is flat, and its index
        self._odometry: Odometry | None = None  # the reference's, while there is a survey
        self._T_start_own = np.eye(4)  # its frame, in that of the fused poses
        self._last_stamp = 0.0

    def corrected(self, lidar: int, given: Array | None, if_none: str) -> Array | None:
        """T_rig_lidar as it is to be used, or None. `if_none` is what to say of a missing one."""
        mount = self._mounts.get(lidar)
        if mount and not np.all(mount.given == given):
            self._mounts, mount = {}, None  # each finding is relative to the others
        if mount is None:
            mount = _Mount(given, np.eye(4) if given is None else given, given is not None)
            self._mounts[lidar] = mount
        if finding := mount.finding or (given is None and if_none):
            self._warn(f"mount of {self._topics[lidar]}", finding)
        return mount.best if mount.is_in_use else None

    def restart(self) -> None:
        """The scans that follow cannot be compared with those before. The findings stay."""
        for mount in list(self._mounts.values()):
            mount.survey, mount.due_at, mount.has_spoiled_map = None, -math.inf, False
        self._odometry = None

    def look_at(self, scan: MergedScan, fused: Estimate) -> Array | None:
        """If the map must begin anew, returns the rig's next pose by the reference alone."""
        period, self._last_stamp = scan.stamp - self._last_stamp, scan.stamp
        mounts = self._mounts.copy()  # another thread adds to it
        parts = {p.scan.lidar: p for p in (*scan.parts, *scan.left_out) if p.scan.lidar in mounts}
        ranks = [
            (p.is_flat, index) for index, p in parts.items() if mounts[index].given is not None
        ]
        if ranks and (self._reference is None or min(ranks) < self._reference):
            self._reference = min(ranks)
            self.restart()
        if not self._reference or (reference := parts.pop(self._reference[1], None)) is None:
            return None
        surveyed = [part for i, part in parts.items() if self._goes_on(mounts[i], scan, fused)]
        if not any(mount.survey for mount in mounts.values()):
            self._odometry = None
        if not surveyed:
            return None
        reference = reference._replace(T_rig_lidar=mounts[self._reference[1]].best)
        estimate = self._track_alone(reference, fused)
        for part in surveyed:
            self._survey(mounts[part.scan.lidar], reference, estimate, part)
        # Rounds that were merged before the finding may still be waiting.
        left_out = mounts.keys() & {part.scan.lidar for part in scan.left_out}
        if not any(mounts[index].has_spoiled_map for index in left_out):
            return None
        ahead = se3_exp(estimate.twist * (period + scan.stamp - estimate.stamp))
        return np.asarray(self._T_start_own @ estimate.pose @ ahead @ invert(reference.T_rig_lidar))

    def _track_alone(self, reference: Part, fused: Estimate) -> Estimate:
        if self._odometry is None:
            self._odometry = light_odometry(self._config)
            self._T_start_own = fused.pose @ reference.T_rig_lidar
        return register(self._odometry, reference.scan)

    def _goes_on(self, mount: _Mount, scan: MergedScan, fused: Estimate) -> bool:
        """Begins or ends a survey, and says whether there is one."""
        moves, is_due = is_moving(fused.twist), scan.stamp >= mount.due_at
        if mount.survey is None:
            if is_due and (moves or not mount.waits_for_motion):
                mount.survey, mount.due_at = Survey(self._config), scan.stamp + LONGEST_SURVEY
        elif is_due and not moves:
            mount.survey, mount.waits_for_motion = None, True
        elif moves and not mount.waits_for_motion:  # the first motion gets a whole survey
            mount.due_at, mount.waits_for_motion = scan.stamp + LONGEST_SURVEY, True
        elif is_due and mount.is_in_use:
            mount.survey, mount.due_at = None, scan.stamp + REST
        return mount.survey is not None

    def _survey(self, mount: _Mount, reference: Part, estimate: Estimate, part: Part) -> None:
        assert mount.survey
        motion, relative = mount.survey.motion, invert(reference.T_rig_lidar) @ mount.best
        found = mount.survey.add(reference, estimate, part, relative, mount.is_in_use)
        angle = motion.angle(relative)
        if found is relative:
            mount.survey, mount.due_at = None, part.scan.stamp + REST
        elif found is not None:  # the survey goes on, to confirm it
            mount.best, mount.is_in_use = reference.T_rig_lidar @ found, True
            mount.finding = self._finding(mount, reference, part, found)
        elif mount.is_in_use and angle > FAR_OFF:
            mount.is_in_use, mount.has_spoiled_map = False, True
            mount.finding = (
                f"{self._subject(reference, part)} disagrees with the scans: by their motion it is "
                f"turned by at least {math.degrees(angle):.0f} degrees. A new map begins "
                "without that LiDAR, until its mount is learned or /tf_static gives another"
            )
        elif not mount.is_in_use and mount.given is not None and angle < FAR_OFF / 4:
            mount.is_in_use, mount.has_spoiled_map = True, False  # one of the two was misled
            mount.finding = self._finding(mount, reference, part, relative)

    def _finding(self, mount: _Mount, reference: Part, part: Part, found: Array) -> str:
        if mount.given is None:
            fault = "is not on /tf_static"
        elif is_notable(change := invert(mount.given) @ mount.best):
            shift, turn = size_of(change)
            fault = (
                f"disagrees with the scans by {shift:.2f} m and {math.degrees(turn):.1f} degrees"
            )
        else:
            return ""
        between_frames = shift_by(reference.origin) @ found @ shift_by(-part.origin)
        position = " ".join(f"{value:.3f}" for value in between_frames[:3, 3])
        quaternion = " ".join(f"{value:.4f}" for value in quaternion_of(between_frames))
        return (
            f"{self._subject(reference, part)} {fault}. Tracking uses the mount that the scans "
            f"show: '{part.scan.frame_id}' is at x y z qx qy qz qw = {position} {quaternion} in "
            f"'{reference.scan.frame_id}'"
        )

    def _subject(self, reference: Part, part: Part) -> str:
        one, other = self._topics[part.scan.lidar], self._topics[reference.scan.lidar]
        return f"The mount of {one}, relative to {other},"
