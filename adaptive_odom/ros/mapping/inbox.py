"""Joins each status of the odometry to its cloud and its pose, which come in any order."""

from __future__ import annotations

from typing import Any, NamedTuple, TypeVar

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array
from adaptive_odom.io.frames import transform_of
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.ros.scan_status import ScanStatus

MOST_WAITING = 100  # statuses and poses, as a backlog comes in a burst
MOST_CLOUDS = 20

Item = TypeVar("Item")


class Track(NamedTuple):
    """Counts of the odometry's breaks, so that a dropped scan cannot hide one."""

    origin: int = 0  # rises when its frame moves: at a reset, a restart or an initialpose
    piece: int = 0  # rises then, and when it is lost


class Delivery(NamedTuple):
    status: ScanStatus
    track: Track
    cloud: Any

    @property
    def piece(self) -> int:
        return self.track.piece


class BasePose(NamedTuple):
    stamp_ns: int
    track: Track
    odom_frame: str
    base_frame: str
    T_odom_base: Array
    T_odom_sensor: Array
    twist: Array  # in the base's frame


class Inbox:
    """The pose's message does not name its epoch, so it means nothing without its status."""

    def __init__(self) -> None:
        self.track = Track()
        self._epoch: int | None = None
        self._clouds = _Pairs(MOST_CLOUDS)
        self._poses = _Pairs(MOST_WAITING)

    def add_status(self, status: ScanStatus) -> Delivery | None:
        """Then ask `pose_at` too."""
        has_jumped = status.state == Status.STARTED or status.epoch != self._epoch
        is_broken = has_jumped or status.state == Status.LOST
        self.track = Track(self.track.origin + has_jumped, self.track.piece + is_broken)
        self._epoch = status.epoch
        for pairs in (self._clouds, self._poses):
            pairs.add_status(status, self.track)
        return self._delivery_at(status.stamp_ns)

    def add_cloud(self, cloud: Any) -> Delivery | None:
        self._clouds.add(stamp_of(cloud), cloud)
        return self._delivery_at(stamp_of(cloud))

    def add_odometry(self, odometry: Any) -> BasePose | None:
        """ValueError if it holds no pose."""
        self._poses.add(stamp_of(odometry), odometry)
        return self.pose_at(stamp_of(odometry))

    def pose_at(self, stamp_ns: int) -> BasePose | None:
        """Once, when both messages have come."""
        if not (pair := self._poses.take(stamp_ns)):
            return None
        status, track, odometry = pair
        pose, twist = odometry.pose.pose, odometry.twist.twist
        return BasePose(
            stamp_ns,
            track,
            odometry.header.frame_id.lstrip("/"),
            odometry.child_frame_id.lstrip("/"),
            transform_of(pose.position, pose.orientation),
            status.T_odom_sensor,
            np.array([(part.x, part.y, part.z) for part in (twist.linear, twist.angular)]).ravel(),
        )

    def _delivery_at(self, stamp_ns: int) -> Delivery | None:
        pair = self._clouds.take(stamp_ns)
        return Delivery(*pair) if pair else None


class _Pairs:
    def __init__(self, most_waiting: int) -> None:
        self._most_waiting = most_waiting
        self._statuses: dict[int, tuple[ScanStatus, Track]] = {}
        self._items: dict[int, Any] = {}

    def add_status(self, status: ScanStatus, track: Track) -> None:
        _keep(self._statuses, status.stamp_ns, (status, track), MOST_WAITING)

    def add(self, stamp_ns: int, item: Any) -> None:
        _keep(self._items, stamp_ns, item, self._most_waiting)

    def take(self, stamp_ns: int) -> tuple[ScanStatus, Track, Any] | None:
        """What came before the pair is given up: a bag that loops repeats those stamps."""
        if stamp_ns not in self._statuses or stamp_ns not in self._items:
            return None
        status, track = _take_up_to(self._statuses, stamp_ns)
        return status, track, _take_up_to(self._items, stamp_ns)


def _keep(waiting: dict[int, Item], stamp_ns: int, item: Item, most: int) -> None:
    waiting.pop(stamp_ns, None)
    waiting[stamp_ns] = item
    if len(waiting) > most:
        del waiting[next(iter(waiting))]


def _take_up_to(waiting: dict[int, Item], stamp_ns: int) -> Item:
    while (oldest := next(iter(waiting))) != stamp_ns:
        del waiting[oldest]
    return waiting.pop(stamp_ns)
