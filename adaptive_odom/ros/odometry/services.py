"""What others may ask of the node: a reset, a saved map, another pose."""

from __future__ import annotations

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from std_srvs.srv import Trigger

from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.io.frames import transform_of
from adaptive_odom.ros.odometry.worker import Worker
from adaptive_odom.tracking.live import LiveTracker

ONLY_LOCAL = (
    "This is the odometry's sparse local map; for the whole map, launch with mapping:=true and "
    "call adaptive_odom_map/save_map"
)


class Services:
    """`on_jump` is called on the worker's thread once the poses have been moved."""

    def __init__(
        self, node: Any, tracker: LiveTracker, worker: Worker, on_jump: Callable[[], None]
    ) -> None:
        self._node, self._tracker, self._worker, self._on_jump = node, tracker, worker, on_jump
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/save_map", self._on_save_map)
        node.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_pose, 1)

    def _on_pose(self, message: Any) -> None:
        try:
            pose = transform_of(message.pose.pose.position, message.pose.pose.orientation)
        except ValueError as error:
            self._node.get_logger().warning(f"Ignoring initialpose: {error}")
            return

        def set_pose() -> None:
            self._tracker.set_pose(pose, message.header.frame_id)
            if not self._tracker.path:  # else it was refused
                self._on_jump()

        self._worker.interject(set_pose)

    def _on_reset(self, _: Any, response: Any) -> Any:
        def reset() -> None:
            self._tracker.reset()
            self._on_jump()

        self._worker.ask(reset)
        response.success, response.message = True, "The next scan starts a new map at the origin"
        return response

    def _on_save_map(self, _: Any, response: Any) -> Any:
        points = self._worker.ask(self._tracker.local_map)
        name = self._tracker.config.map_file or f"map_{datetime.now():%Y%m%d_%H%M%S_%f}.pcd"
        try:
            if len(points) == 0:
                raise ValueError("there is no map yet")
            path = Path(name).expanduser().absolute()
            write_cloud(path, points)
        except (OSError, ValueError, RuntimeError) as error:  # the last: an unknown ~user
            response.success, response.message = False, f"Could not write {name}: {error}"
        else:
            response.success = True
            response.message = f"{ONLY_LOCAL}. Wrote {len(points)} points to {path}"
        return response
