"""The odometry node: wires scans, settings and services to the tracker and its outputs."""

from __future__ import annotations

import time
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from std_srvs.srv import Trigger

from adaptive_odom.io.pcd import write_pcd
from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.io.pointcloud_frames import transform_of
from adaptive_odom.robust import make_kernel
from adaptive_odom.ros.backlog import Backlog
from adaptive_odom.ros.diagnostics import Diagnostics
from adaptive_odom.ros.health import Health, ScanTimes
from adaptive_odom.ros.messages import LATCHED, TFMessage
from adaptive_odom.ros.outputs import Outputs
from adaptive_odom.ros.parameters import SettingsNode
from adaptive_odom.ros.scan_source import ScanSource
from adaptive_odom.ros.tracker import Tracker
from adaptive_odom.ros.viewers import Viewers
from adaptive_odom.ros.worker import Worker
from adaptive_odom.scan import Scan

__all__ = ["OdometryNode"]


class OdometryNode(SettingsNode):
    """Takes the keywords of `rclpy.node.Node`, and suits any executor.

    Scans are registered on a thread of the node's own, which `destroy_node` ends.
    """

    def __init__(self, node_name: str = "adaptive_odom", **options: Any) -> None:
        super().__init__(node_name, **options)
        self._health = Health(self.get_logger())
        try:
            self._config = self.declare_settings()
            # Ahead of the tracker, whose GPU check can take longer than rqt_plot waits for topics.
            self._outputs = Outputs(self, self._config)
            self._tracker = Tracker(self._config, self._health)
            self._source = ScanSource(self, self._config, self._health, self._on_cloud)
        except Exception:
            super().destroy_node()
            raise
        self._decoder = CloudDecoder(self._config, lambda text: self.get_logger().warning(text))
        self._viewers = Viewers(self, self._config, self._tracker)
        self._worker = Worker(Backlog(self._config.queue_size, self._health.drop), self._on_failure)
        self._estimator_free_at = 0.0
        diagnostics = Diagnostics(self, self._health, self._tracker.device)

        self.add_on_set_parameters_callback(self._on_parameters)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self.create_service(Trigger, "~/save_map", self._on_save_map)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_pose, 1)
        if TFMessage:
            self.create_subscription(TFMessage, "/tf_static", self._on_static_frames, LATCHED)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may never start
        self.create_timer(0.2, lambda: self._source.poll(self._config), clock=steady)
        self.create_timer(0.5, self._refresh_viewers, clock=steady)
        self.create_timer(1.0, diagnostics.publish, clock=steady)

    def destroy_node(self) -> None:
        self._worker.stop()
        super().destroy_node()

    def _on_cloud(self, message: Any) -> None:
        """Decoded here, so that a broken message cannot push a good scan out of the queue."""
        arrival = time.perf_counter()
        self._health.counts["received"] += 1
        decode = self._decoder.decode_livox if isinstance(message, bytes) else self._decoder.decode
        try:
            scan = decode(message)
        except CloudError as error:
            cause = "".join(filter(str.isalpha, str(error)))[:16]  # without its figures
            self._health.skip(cause, str(error))
            return
        queued = time.perf_counter()
        self._worker.offer(lambda: self._process(scan, arrival, queued))

    def _process(self, scan: Scan, arrival: float, queued: float) -> None:
        waiting = max(self._estimator_free_at - queued, 0.0)
        with_tf = self._config.publish_tf
        if tracked := self._tracker.track(scan):
            message = self._outputs.odometry_message(tracked)
            self._estimator_free_at = time.perf_counter()
            own = self._estimator_free_at - arrival - waiting - tracked.seconds
            self._health.record(tracked.estimate, ScanTimes(tracked.seconds, waiting, own))
            self._outputs.publish(message, tracked, with_tf)
            self._viewers.publish_aligned_points(tracked)

    def _on_failure(self, trace: str) -> None:
        if self.context.ok():  # publishing fails once ROS is shut down
            self._health.error("failure", f"A scan could not be handled:\n{trace}")

    def _refresh_viewers(self) -> None:
        if self._viewers.watched():
            self._worker.interject(self._viewers.publish_path_and_map)

    def _on_parameters(self, parameters: list[Any]) -> SetParametersResult:
        changes = {p.name: p.value for p in parameters if p.name in vars(self._config)}
        try:
            config = replace(self._config, **changes)
            make_kernel(config)
        except ValueError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._config = config
        self._worker.interject(lambda: self._tracker.reconfigure(config))
        return SetParametersResult(successful=True)

    def _on_static_frames(self, message: Any) -> None:
        self._worker.interject(lambda: self._tracker.base.add_static(message.transforms))

    def _on_pose(self, message: Any) -> None:
        try:
            pose = transform_of(message.pose.pose.position, message.pose.pose.orientation)
        except ValueError as error:
            self.get_logger().warning(f"Ignoring initialpose: {error}")
        else:
            self._worker.interject(lambda: self._tracker.set_pose(pose, message.header.frame_id))

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._worker.ask(self._tracker.reset)
        response.success, response.message = True, "The next scan starts a new map at the origin"
        return response

    def _on_save_map(self, _: Any, response: Any) -> Any:
        name = self._config.map_file or f"map_{datetime.now():%Y%m%d_%H%M%S_%f}.pcd"
        points = self._worker.ask(self._tracker.local_map)
        try:
            if len(points) == 0:
                raise ValueError("there is no map yet")
            path = Path(name).expanduser().absolute()
            write_pcd(path, points)
        except (OSError, ValueError, RuntimeError) as error:  # the last: an unknown ~user
            response.success, response.message = False, f"Could not write {name}: {error}"
        else:
            response.success, response.message = True, f"Wrote {len(points)} points to {path}"
        return response
