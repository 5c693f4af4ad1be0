"""The map node. Callbacks only pass messages on; one thread of its own does the work."""

from __future__ import annotations

import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from adaptive_odom.config import Config
from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert
from adaptive_odom.io.frames import transform_of
from adaptive_odom.io.pointcloud import CloudDecoder
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.mapping import Fix, PosedScan
from adaptive_odom.ros.mapping.inbox import Delivery, Inbox
from adaptive_odom.ros.mapping.jobs import Building, Localising
from adaptive_odom.ros.mapping.outputs import DEPTH, Outputs
from adaptive_odom.ros.messages import check_topic_name
from adaptive_odom.ros.scan_status import read_status

PARAMETERS = {
    "prior_map": ("", "PCD, PLY, LAS or LAZ file to localise in; empty builds a map instead"),
    "map_file": ("", "File that the map is saved to; empty makes a new name each time"),
    "map_frame": ("map", "Fixed frame of the map"),
    "invert_tf": (False, "Make map_frame the child on /tf, for an odom frame that has a parent"),
    "odometry_node": ("adaptive_odom", "Name of the odometry node whose topics are read"),
}
DRAWN_POINTS, DRAWING_INTERVAL = 300_000, 5.0  # s
QUIET = {"throttle_duration_sec": 5.0}
NO_TRACK = Fix(None, "searching", "the odometry has no track yet")


class MapNode(Node):
    """Takes the keywords of `rclpy.node.Node`, and raises ValueError for a bad parameter."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__("adaptive_odom_map", **keywords)
        try:
            settings = {name: self._declared(name) for name in PARAMETERS}
            self._map_frame, source = settings["map_frame"].lstrip("/"), settings["odometry_node"]
            if not self._map_frame:
                raise ValueError("map_frame must not be empty")
            check_topic_name(f"{source}/status")
            prior_map = settings["prior_map"]
            self._job = Localising(prior_map) if prior_map else Building(settings["map_file"])
        except (ValueError, OSError, ParameterException) as error:
            super().destroy_node()
            raise ValueError(str(error)) from None
        self._outputs = Outputs(self, self._map_frame, settings["invert_tf"])
        self._inbox = Inbox()
        self._decoder = CloudDecoder(Config(deskew=False), lambda _: None)  # it has no point times
        self._worker = ThreadPoolExecutor(1, "adaptive_odom_map")
        self._queued = self._done = self._dropped = self._drawn = self._stamp_ns = 0
        self._drawn_at, self._fault, self._reported_state = 0.0, "", ""
        self._T_odom_base: Array | None = None
        # The newest result, and the piece and epoch of its scan. Replaced whole, so read unlocked.
        self._result = (Fix(None, "waiting", f"no scan has come from {source}"), 0, 0)

        self.create_subscription(DiagnosticArray, f"{source}/status", self._on_status, DEPTH)
        self.create_subscription(PointCloud2, f"{source}/deskewed_points", self._on_cloud, 20)
        self.create_subscription(Odometry, f"{source}/odom", self._on_odometry, DEPTH)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._on_hint, 1)
        saving = MutuallyExclusiveCallbackGroup()  # the other callbacks go on during a save
        self.create_service(Trigger, "~/save_map", self._on_save, callback_group=saving)
        self.create_timer(0.5, self._on_timer, clock=Clock(clock_type=ClockType.STEADY_TIME))
        if prior_map:
            self._outputs.send_map(0, self._job.overview(DRAWN_POINTS))

    def destroy_node(self) -> None:
        """Works off the waiting scans, and saves what is unsaved."""
        self._worker.shutdown()
        if self._job.has_unsaved:
            self.get_logger().info("Saving the map before shutting down")
            self._save()
        self._job.close()
        super().destroy_node()

    def _declared(self, name: str) -> Any:
        default, meaning = PARAMETERS[name]
        descriptor = ParameterDescriptor(description=meaning, read_only=True)
        return self.declare_parameter(name, default, descriptor).value

    @property
    def _fix(self) -> Fix:
        """A result from before a break in the track no longer holds, unless we build the map."""
        fix, piece, epoch = self._result
        if isinstance(self._job, Building):
            return fix if epoch == self._inbox.epoch else Fix(None, fix.state, fix.message)
        return fix if piece in (0, self._inbox.piece) else NO_TRACK

    def _on_status(self, message: DiagnosticArray) -> None:
        try:
            status = read_status(message)
        except ValueError as error:
            self.get_logger().warning(f"Skipping a scan: {error}", **QUIET)
            return
        self._offer(self._inbox.add_status(status))
        if message.header.frame_id == self._map_frame:
            self._fault = f"map_frame and the odometry's frame are both '{self._map_frame}'"
        elif (T_map_odom := self._fix.T_map_odom) is not None:
            self._outputs.send_transform(status.stamp_ns, message.header.frame_id, T_map_odom)

    def _on_cloud(self, message: PointCloud2) -> None:
        self._offer(self._inbox.add_cloud(message))

    def _on_odometry(self, message: Odometry) -> None:
        self._T_odom_base = transform_of(message.pose.pose.position, message.pose.pose.orientation)
        if (T_map_odom := self._fix.T_map_odom) is not None:
            self._outputs.send_pose(stamp_of(message), T_map_odom @ self._T_odom_base)

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        job, frame, pose = self._job, message.header.frame_id.lstrip("/"), message.pose.pose
        if not isinstance(job, Localising):
            return
        if frame != self._map_frame:
            self.get_logger().warning(f"Ignoring a pose in '{frame}', not in '{self._map_frame}'")
            return
        # Before its first pose, the odometry's base is at the origin.
        T_base_odom = np.eye(4) if self._T_odom_base is None else invert(self._T_odom_base)
        self._work(
            lambda: job.localiser.hint(transform_of(pose.position, pose.orientation) @ T_base_odom)
        )
        self.get_logger().info("Looking near the given pose")

    async def _on_save(self, _: Any, response: Any) -> Any:
        answer = Future(executor=self.executor)
        self._worker.submit(lambda: answer.set_result(self._save()))
        response.success, response.message = await answer
        return response

    def _on_timer(self) -> None:
        fix = self._fix
        counts = {"scans": self._done, "dropped": self._dropped}
        self._outputs.send_state(fix, self._fault, counts)
        if fix.state != self._reported_state:
            self._reported_state = fix.state
            self.get_logger().info(f"{fix.state.capitalize()}: {fix.message}")
        is_watched = any(
            p.get_subscription_count() for p in (self._outputs.map, self._outputs.path)
        )
        is_due = time.monotonic() > self._drawn_at + DRAWING_INTERVAL
        if is_watched and is_due and self._drawn != self._done:
            self._drawn, self._drawn_at = self._done, time.monotonic()
            self._work(self._draw)

    def _offer(self, delivery: Delivery | None) -> None:
        if delivery is None:
            return
        if self._queued - self._done >= self._job.most_waiting:
            self._dropped += 1
            self.get_logger().warning(f"Behind: {self._dropped} scans left out so far", **QUIET)
            return
        self._queued += 1
        self._work(lambda: self._add(delivery))
        self._work(self._count_done)

    def _work(self, job: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                job()
            except OSError as error:
                self._fault = f"Scans are being lost from the map: {error}"
                self.get_logger().error(self._fault, **QUIET)
            except ValueError as error:
                self.get_logger().warning(f"Skipping a message: {error}", **QUIET)
            except Exception:  # the map so far is still worth saving
                self.get_logger().error(traceback.format_exc(), **QUIET)

        self._worker.submit(guarded)

    def _count_done(self) -> None:
        self._done += 1

    def _add(self, delivery: Delivery) -> None:
        (stamp_ns, state, epoch, pose), piece = delivery.status[:4], delivery.piece
        fix, last_piece, last_epoch = self._result
        if piece != last_piece:
            cause = Status.LOST if last_piece and epoch == last_epoch else Status.STARTED
            fix = self._job.add(PosedScan(stamp_ns, pose, cause, np.empty((0, 3))))
        self._result, self._stamp_ns = (fix, piece, epoch), stamp_ns
        if state not in (Status.STARTED, Status.LOST):
            cloud = self._decoder.decode(delivery.cloud)
            scan = PosedScan(stamp_ns, pose, state, cloud.points[:, :3], cloud.intensities)
            self._result = self._job.add(scan), piece, epoch

    def _draw(self) -> None:
        self._outputs.send_path(self._stamp_ns, self._job.path())
        if isinstance(self._job, Building):
            self._outputs.send_map(self._stamp_ns, self._job.overview(DRAWN_POINTS))

    def _save(self) -> tuple[bool, str]:
        try:
            message = self._job.save()
        except Exception as error:  # whatever it is, the caller is waiting for an answer
            self.get_logger().error(f"The map was not saved: {error}")
            return False, f"The map was not saved: {error}"
        self.get_logger().info(message)
        return True, message
