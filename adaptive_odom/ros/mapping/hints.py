"""Where the user says that the base is: on `initialpose`, or in the parameter `initial_pose`."""

from __future__ import annotations

from typing import Any, NamedTuple

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.frames import transform_of
from adaptive_odom.ros.mapping.inbox import BasePose, Delivery
from adaptive_odom.ros.mapping.settings import MapSettings


class Hint(NamedTuple):
    T_map_odom: Array
    has_height: bool | None  # None where the height may or may not be meant


class Hints:
    """A hint waits for a scan that can use it, as the odometry may start anywhere, or not yet."""

    def __init__(self, logger: Any, settings: MapSettings) -> None:
        self._logger, self._settings = logger, settings
        self._given: tuple[Array, bool | None] | None = None  # T_map_base
        self._newest: BasePose | None = None
        self._when_given: BasePose | None = None
        if start := settings.start():
            self._give(start.pose, start.has_height)

    def follow(self, pose: BasePose) -> None:
        self._newest = pose
        if self._when_given is None or self._when_given.track.origin != pose.track.origin:
            self._when_given = pose

    def take(self, message: Any) -> None:
        frame, wanted = message.header.frame_id.lstrip("/"), self._settings.map_frame
        if frame != wanted:
            if self._settings.prior_map:
                self._logger.warning(f"Ignoring a pose in '{frame}', not in '{wanted}'")
            return
        try:
            pose = transform_of(message.pose.pose.position, message.pose.pose.orientation)
        except ValueError as error:
            self._logger.warning(f"Ignoring initialpose: {error}")
        else:
            self._give(pose, None if pose[2, 3] else False)  # RViz always sends a height of 0

    def due(self, delivery: Delivery) -> Hint | None:
        """The hint that goes with this scan, if any."""
        then = self._when_given
        if self._given is None or then is None or then.track.origin != delivery.track.origin:
            return None
        if delivery.status.state in (Status.STARTED, Status.LOST):
            return None
        (T_map_base, has_height), self._given = self._given, None
        return Hint(T_map_base @ invert(then.T_odom_base), has_height)

    def _give(self, T_map_base: Array, has_height: bool | None) -> None:
        if not self._settings.prior_map:
            self._logger.warning("Ignoring the given pose, as there is no prior_map to look in")
            return
        self._given, self._when_given = (T_map_base, has_height), self._newest
        self._logger.info("Looking near the given pose")
