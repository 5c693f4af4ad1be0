"""Checks the LiDARs' mounts against their scans: it corrects one, or leaves its LiDAR out."""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass, field

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate, Status
from adaptive_odom.geometry import Array, invert, se3_log, transform_points
from adaptive_odom.tracking.merging import MergedScan, Part
from adaptive_odom.tracking.mount_fit import MountFit, View, fit_mount
from adaptive_odom.tracking.own_motion import OwnMotion, is_moving

VIEWS, VIEW_POINTS, VIEW_VOXEL = 8, 6000, 0.1  # for one fit; rows sampled of each; metres
# The next view is taken after so many metres or radians, within these limits in seconds.
SPACING, SOONEST, LATEST = np.array([0.5, 0.2]), 0.19, 1.0
REST = 30.0  # s between two fits, once a mount agrees
NOTABLE = np.array([0.05, math.radians(0.5)])  # less is the fit's own error
LEAST_GAIN = 1.1
FAR_OFF = math.radians(20.0)  # a fit does not find its way from there


@dataclass
class _Mount:
    """What is known of one LiDAR's, for as long as it is given the same."""

    given: Array
    correction: Array = field(default_factory=lambda: np.eye(4))  # in the LiDAR's frame
    is_left_out: bool = False
    finding: str = ""
    own_motion: OwnMotion | None = None
    is_roughly_right: bool = False
    views: list[tuple[View, View]] = field(default_factory=list)  # the reference's, and its own
    fitting: Generator[None, None, MountFit | None] | None = None
    viewed_at: float = -math.inf
    rest: float = 0.0  # s from then until the next view


class MountCheck:
    """The first 3D LiDAR's mount is the reference, or else the first 2D laser's."""

    def __init__(
        self, topics: Sequence[str], config: Config, warn: Callable[[str, str], None]
    ) -> None:
        self._topics, self._config, self._warn = topics, config, warn
        self._mounts: dict[int, _Mount] = {}
        self._reference: tuple[bool, int] | None = None  # whether it is flat, and its index

    def corrected(self, lidar: int, given: Array) -> Array | None:
        """T_rig_lidar as it is to be used, or None."""
        mount = self._mounts.get(lidar)
        if mount and not np.array_equal(mount.given, given):
            self._mounts = {}  # each finding is relative to the others
        mount = self._mounts.setdefault(lidar, _Mount(given))
        if mount.finding:
            self._warn(f"mount of {self._topics[lidar]}", mount.finding)
        return None if mount.is_left_out else given @ mount.correction

    def restart(self) -> None:
        """The poses that follow cannot be compared with those before. The findings stay."""
        for mount in list(self._mounts.values()):
            mount.views, mount.fitting, mount.own_motion = [], None, None

    def look_at(self, scan: MergedScan, estimate: Estimate, deskewed: Callable[[], Array]) -> None:
        """Takes the rig's estimate, and what gives the scan's points in the frame of its pose."""
        parts = {part.scan.lidar: part for part in scan.parts}
        best = min((part.is_flat, index) for index, part in parts.items())
        if self._reference is None or best < self._reference:
            self._reference = best
            self.restart()
        if (reference := parts.pop(self._reference[1], None)) is None:
            return
        for index, part in parts.items():
            if (mount := self._mounts.get(index)) is None:
                continue
            if not mount.is_roughly_right and is_moving(estimate.twist):
                self._compare_motion(mount, reference, part)
            if mount.fitting:
                self._fit(mount, reference, part)
            elif estimate.status not in (Status.OK, Status.DEGENERATE):
                mount.views = []
            elif _is_due(mount, estimate):
                points = deskewed()
                views = [_view(scan, one, estimate.pose, points) for one in (reference, part)]
                mount.views.append((views[0], views[1]))
                mount.viewed_at, mount.rest = estimate.stamp, 0.0
                if len(mount.views) == VIEWS:
                    mount.fitting, mount.views = fit_mount(*zip(*mount.views, strict=True)), []

    def _compare_motion(self, mount: _Mount, reference: Part, part: Part) -> None:
        mount.own_motion = motion = mount.own_motion or OwnMotion(self._config)
        motion.add(reference, part)
        if motion.angle > FAR_OFF:
            mount.is_left_out, mount.own_motion = True, None
            mount.finding = (
                f"{self._subject(reference, part)}: by their motion it is turned by at least "
                f"{math.degrees(motion.angle):.0f} degrees. The LiDAR is left out until "
                "/tf_static gives another mount"
            )
        elif motion.is_done:
            mount.is_roughly_right, mount.own_motion = True, None

    def _fit(self, mount: _Mount, reference: Part, part: Part) -> None:
        """One step of the fit, and its verdict after the last."""
        assert mount.fitting
        try:
            return next(mount.fitting)
        except StopIteration as end:
            fit, mount.fitting = end.value, None
        if fit is None:
            return
        change = invert(part.T_rig_lidar) @ fit.T_rig_lidar
        is_notable = bool((_size_of(change) > NOTABLE).any())
        if fit.gain > LEAST_GAIN if is_notable else bool(mount.finding):
            mount.correction = mount.correction @ change
            if is_notable or not mount.rest:
                self._describe(mount, reference, part)
        if not is_notable:
            mount.rest = REST

    def _describe(self, mount: _Mount, reference: Part, part: Part) -> None:
        shift, turn = _size_of(mount.correction)
        mount.finding = (
            f"{self._subject(reference, part)} by {shift:.2f} m and {math.degrees(turn):.1f} "
            "degrees. Tracking uses the mount that the scans show; mend /tf_static"
        )

    def _subject(self, reference: Part, part: Part) -> str:
        one, other = self._topics[part.scan.lidar], self._topics[reference.scan.lidar]
        return f"The mount of {one}, relative to {other}, disagrees with the scans"


def _is_due(mount: _Mount, estimate: Estimate) -> bool:
    elapsed = abs(estimate.stamp - mount.viewed_at) - mount.rest
    if not mount.views or not SOONEST <= elapsed < LATEST:
        return elapsed >= SOONEST
    step = invert(mount.views[-1][0].T_odom_rig) @ estimate.pose
    return bool((_size_of(step) > SPACING).any())


def _size_of(transform: Array) -> Array:
    """Metres and radians."""
    return np.array([np.linalg.norm(transform[:3, 3]), np.linalg.norm(se3_log(transform)[3:])])


def _view(scan: MergedScan, part: Part, T_odom_rig: Array, deskewed: Array) -> View:
    index = next(index for index, other in enumerate(scan.parts) if other is part)
    first, count = sum(scan.part_sizes[:index]), scan.part_sizes[index]
    rows = np.random.default_rng(0).choice(count, min(count, VIEW_POINTS), replace=False)
    points = deskewed[first + rows]
    points = points[np.isfinite(points[:, 0])].astype(float)
    cells = np.floor(points / VIEW_VOXEL).astype(np.int64) @ (1, 2**20, 2**40)
    points = points[np.unique(cells, return_index=True)[1]]
    in_lidar = transform_points(invert(T_odom_rig @ part.T_rig_lidar), points)
    return View(T_odom_rig, part.T_rig_lidar, in_lidar, part.is_flat)
