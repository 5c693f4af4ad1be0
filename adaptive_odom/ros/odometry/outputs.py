"""What is published for every scan: odometry, TF, the learned kernels and the status."""

from __future__ import annotations

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, invert, quaternion_of
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.messages import TFMessage, fill, header_of, transform_message
from adaptive_odom.ros.scan_status import ScanStatus, status_message
from adaptive_odom.tracking.tracker import Tracked

DEPTH = 100  # a backlog comes out in a burst


class Outputs:
    def __init__(self, node: Any, config: NodeConfig) -> None:
        self._odom_frame, self._invert_tf = config.odom_frame, config.invert_tf
        self._odometry = node.create_publisher(Odometry, "~/odom", DEPTH)
        # Refilled for each scan, as building its dozen parts would delay the pose.
        self._message = Odometry(header=header_of(0, config.odom_frame))
        self._kernels = [
            node.create_publisher(Float64, f"~/{name}", DEPTH)
            for name in ("alpha", "c", "edge/alpha", "edge/c")
        ]
        self._status = node.create_publisher(DiagnosticArray, "~/status", DEPTH)
        # From the clock, so that a node that is started again repeats none of its epochs.
        self._epoch, self._has_jumped = time.time_ns() // 1000, True
        self._tf = node.create_publisher(TFMessage, "/tf", DEPTH) if TFMessage else None
        if not TFMessage:
            node.get_logger().warning("tf2_msgs is missing, so /tf and /tf_static are off")

    def note_jump(self) -> None:
        """The next pose does not follow from the last."""
        self._has_jumped = True

    def odometry_message(self, tracked: Tracked) -> Odometry:
        message, estimate = self._message, tracked.estimate
        stamp, pose, twist = message.header.stamp, message.pose.pose, message.twist.twist
        stamp.sec, stamp.nanosec = divmod(tracked.stamp_ns, 1_000_000_000)
        message.child_frame_id = tracked.frame_id
        fill(pose.position, estimate.pose[:3, 3])
        fill(pose.orientation, quaternion_of(estimate.pose))
        fill(twist.linear, estimate.twist[:3])
        fill(twist.angular, estimate.twist[3:])
        message.pose.covariance[:] = estimate.covariance.ravel()
        message.twist.covariance[:] = estimate.twist_covariance.ravel()
        return message

    def publish_pose(self, odometry: Odometry, tracked: Tracked, with_tf: bool) -> None:
        self._odometry.publish(odometry)
        if self._tf and with_tf and tracked.frame_id != self._odom_frame:
            parent, child, pose = self._odom_frame, tracked.frame_id, tracked.estimate.pose
            if self._invert_tf:
                parent, child, pose = child, parent, invert(pose)
            link = transform_message(header_of(tracked.stamp_ns, parent), child, pose)
            self._tf.publish(TFMessage(transforms=[link]))

    def publish_status(self, tracked: Tracked, origins: tuple[tuple[int, Array], ...]) -> None:
        estimate = tracked.estimate
        values = (estimate.planes.alpha, estimate.planes.c, estimate.edges.alpha, estimate.edges.c)
        for publisher, value in zip(self._kernels, values, strict=True):
            publisher.publish(Float64(data=float(value)))
        state = estimate.status
        if self._has_jumped or state == Status.STARTED:
            self._epoch, self._has_jumped = self._epoch + 1, False
        if self._status.get_subscription_count():
            status = ScanStatus(
                tracked.stamp_ns, state, self._epoch, tracked.T_odom_sensor, origins
            )
            self._status.publish(status_message(status, self._odom_frame))
