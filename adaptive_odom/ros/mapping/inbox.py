"""Joins the odometry's statuses and clouds, which come on two topics and in either order."""

from __future__ import annotations

from typing import Any, NamedTuple

from adaptive_odom.estimate import Status
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.ros.scan_status import ScanStatus

MOST_WAITING = 20


class Delivery(NamedTuple):
    status: ScanStatus
    piece: int  # rises at each break in the track, so that a dropped scan cannot hide one
    cloud: Any


class Inbox:
    def __init__(self) -> None:
        self.piece = 0
        self.epoch: int | None = None
        self._statuses: dict[int, tuple[ScanStatus, int]] = {}
        self._clouds: dict[int, Any] = {}

    def add_status(self, status: ScanStatus) -> Delivery | None:
        if status.state in (Status.STARTED, Status.LOST) or status.epoch != self.epoch:
            self.piece += 1
        self.epoch = status.epoch
        _keep(self._statuses, status.stamp_ns, (status, self.piece))
        return self._complete(status.stamp_ns)

    def add_cloud(self, cloud: Any) -> Delivery | None:
        _keep(self._clouds, stamp_of(cloud), cloud)
        return self._complete(stamp_of(cloud))

    def _complete(self, stamp_ns: int) -> Delivery | None:
        if stamp_ns not in self._statuses or stamp_ns not in self._clouds:
            return None
        return Delivery(*self._statuses.pop(stamp_ns), self._clouds.pop(stamp_ns))


def _keep(waiting: dict[int, Any], stamp_ns: int, item: Any) -> None:
    waiting[stamp_ns] = item
    if len(waiting) > MOST_WAITING:
        del waiting[next(iter(waiting))]
