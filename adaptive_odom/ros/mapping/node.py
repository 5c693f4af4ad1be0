"""The map node. Callbacks only pass messages on; one thread of its own does the work."""

from __future__ import annotations

import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.task import Future
from sensor_msgs.msg import PointCloud2
from std_srvs.srv import Trigger

from adaptive_odom.config import Config
from adaptive_odom.estimate import Status
from adaptive_odom.io.pointcloud import CloudDecoder
from adaptive_odom.mapping import Fix, PosedScan
from adaptive_odom.ros.mapping.broadcaster import Broadcaster
from adaptive_odom.ros.mapping.hints import Hint, Hints
from adaptive_odom.ros.mapping.inbox import BasePose, Delivery, Inbox, Track
from adaptive_odom.ros.mapping.jobs import Building, Localising
from adaptive_odom.ros.mapping.outputs import DEPTH, Outputs
from adaptive_odom.ros.mapping.parameters import declare_settings
from adaptive_odom.ros.mapping.settings import MAP_NODE
from adaptive_odom.ros.mapping.views import Views
from adaptive_odom.ros.messages import check_topic_name
from adaptive_odom.ros.scan_status import ray_origins, read_status

CHECKPOINT_PERIOD = 2.0  # s
QUIET = {"throttle_duration_sec": 5.0}
NO_TRACK = Fix(None, "searching", "the odometry has no track yet")
HOW_TO_HINT = "Use RViz's 2D Pose Estimate, or start with the parameter initial_pose"


class MapNode(Node):
    """Takes the keywords of `rclpy.node.Node`, and raises ValueError for a bad parameter."""

    def __init__(self, **keywords: Any) -> None:
        super().__init__(MAP_NODE, **keywords)
        try:
            settings = declare_settings(self)
            source = settings.odometry_node
            check_topic_name(f"{source}/status")
            check_topic_name(settings.grid_topic)
            job = Building if settings.builds_map else Localising
            self._job: Building | Localising = job(settings, self.get_logger())
        except (ValueError, OSError, ParameterException) as error:
            super().destroy_node()
            raise ValueError(str(error)) from None
        self.has_failed = False  # to save the map at shutdown
        self._outputs = Outputs(self, settings.map_frame)
        self._broadcaster = Broadcaster(self, settings)
        self._inbox, self._hints = Inbox(), Hints(self.get_logger(), settings)
        self._decoder = CloudDecoder(Config(deskew=False), lambda _: None)  # it has no point times
        self._worker = ThreadPoolExecutor(1, MAP_NODE)
        self._views = Views(self, settings, self._job, self._work)
        self._queued = self._done = self._dropped = self._stamp_ns = 0
        self._fault, self._reported = "", ("", False)
        # The newest result, and the track of its scan. Replaced whole, so read unlocked.
        self._result = (Fix(None, "waiting", f"no scan has come from {source}"), Track())

        self.create_subscription(DiagnosticArray, f"{source}/status", self._on_status, DEPTH)
        self.create_subscription(Odometry, f"{source}/odom", self._on_odometry, DEPTH)
        self.create_subscription(PoseWithCovarianceStamped, "initialpose", self._hints.take, 1)
        # Last, because the launch file takes this subscription as the sign to play its bag.
        self.create_subscription(PointCloud2, f"{source}/deskewed_points", self._on_cloud, 20)
        saving = MutuallyExclusiveCallbackGroup()  # the other callbacks go on during a save
        self.create_service(Trigger, "~/save_map", self._on_save, callback_group=saving)
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may never start
        self.create_timer(0.5, self._on_timer, clock=steady)
        if isinstance(self._job, Building):
            self.create_timer(
                CHECKPOINT_PERIOD, partial(self._work, self._job.checkpoint), clock=steady
            )

    def destroy_node(self) -> None:
        """Works off the waiting scans, and saves what is unsaved."""
        self._worker.shutdown()
        if isinstance(self._job, Building) and self._job.has_unsaved:
            self.get_logger().info("Saving the map before shutting down")
            self.has_failed = not self._save()[0]
            if self.has_failed and self._job.journal.exists():
                self.get_logger().error(f"The next start recovers it from {self._job.journal}")
        self._job.close()
        super().destroy_node()

    def _fix_for(self, track: Track) -> Fix:
        """A correction belongs to one epoch. A lost track ends it too, unless we build the map."""
        fix, its_track = self._result
        if isinstance(self._job, Building):
            holds = track.origin == its_track.origin
        else:
            holds = track == its_track
        return fix if holds or fix.state == "waiting" else NO_TRACK

    def _on_status(self, message: DiagnosticArray) -> None:
        try:
            status = read_status(message)
            delivery = self._inbox.add_status(status)
            self._locate(self._inbox.pose_at(status.stamp_ns))
        except ValueError as error:
            self.get_logger().warning(f"Skipping a scan: {error}", **QUIET)
            return
        self._offer(delivery)

    def _on_cloud(self, message: PointCloud2) -> None:
        self._offer(self._inbox.add_cloud(message))

    def _on_odometry(self, message: Odometry) -> None:
        try:
            self._locate(self._inbox.add_odometry(message))
        except ValueError as error:
            self.get_logger().warning(f"Skipping a pose: {error}", **QUIET)

    def _locate(self, pose: BasePose | None) -> None:
        if pose is not None:
            fix = self._fix_for(pose.track)
            self._broadcaster.add(pose, fix.T_map_odom)
            self._outputs.send_pose(pose, fix)
            self._hints.follow(pose)
            if fix.T_map_odom is not None:
                self._views.T_map_base = fix.T_map_odom @ pose.T_odom_base

    async def _on_save(self, _: Any, response: Any) -> Any:
        answer = Future(executor=self.executor)
        self._worker.submit(lambda: answer.set_result(self._save()))
        response.success, response.message = await answer
        if response.success:
            self._views.renew_grid(self._stamp_ns)
        return response

    def _on_timer(self) -> None:
        fix = self._fix_for(self._inbox.track)
        if fix.wants_hint:
            fix = replace(fix, message=f"{fix.message}. {HOW_TO_HINT}")
        if tf_fault := self._broadcaster.fault:
            self.get_logger().error(tf_fault, throttle_duration_sec=30.0)
        counts = {"scans": self._done, "dropped": self._dropped}
        self._outputs.send_state(fix, self._fault or tf_fault, counts)
        if (fix.state, fix.wants_hint) != self._reported:
            self._reported = fix.state, fix.wants_hint
            self.get_logger().info(f"{fix.state.capitalize()}: {fix.message}")
        self._views.refresh(self._done, self._stamp_ns)

    def _offer(self, delivery: Delivery | None) -> None:
        if delivery is None:
            return
        if self._queued - self._done >= self._job.most_waiting:
            self._dropped += 1
            self.get_logger().warning(f"Behind: {self._dropped} scans left out so far", **QUIET)
            return
        self._queued += 1
        hint = self._hints.due(delivery)
        self._work(lambda: self._add(delivery, hint))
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

    def _add(self, delivery: Delivery, hint: Hint | None) -> None:
        status, track, last = delivery.status, delivery.track, self._result[1]
        self._stamp_ns, pose = status.stamp_ns, status.T_odom_sensor
        if delivery.piece != last.piece:
            cause = Status.LOST if track.origin == last.origin else Status.STARTED
            nothing = PosedScan(status.stamp_ns, pose, cause, np.empty((0, 3)))
            self._result = self._job.add(nothing), track
        if hint:
            self._job.hint(*hint)
        if status.state not in (Status.STARTED, Status.LOST):
            cloud = self._decoder.decode(delivery.cloud)
            points, origins = cloud.points[:, :3], ray_origins(status, delivery.cloud)
            scan = PosedScan(
                status.stamp_ns, pose, status.state, points, cloud.intensities, origins
            )
            self._result = self._job.add(scan), track

    def _save(self) -> tuple[bool, str]:
        try:
            message = self._job.save()
        except Exception as error:  # whatever it is, the caller is waiting for an answer
            self.get_logger().error(f"The map was not saved: {error}")
            return False, f"The map was not saved: {error}"
        self.get_logger().info(message)
        return True, message
