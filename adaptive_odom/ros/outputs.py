"""What is published for every scan: odometry, TF and the learned kernels."""

from __future__ import annotations

from typing import Any

from nav_msgs.msg import Odometry
from std_msgs.msg import Float64

from adaptive_odom.geometry import invert
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.messages import (
    TFMessage,
    header_of,
    pose_message,
    transform_message,
    vector_message,
)
from adaptive_odom.ros.tracker import Tracked

DEPTH = 100  # a backlog comes out in a burst


class Outputs:
    def __init__(self, node: Any, config: NodeConfig) -> None:
        self._odom_frame, self._invert_tf = config.odom_frame, config.invert_tf
        self._odometry = node.create_publisher(Odometry, "~/odom", DEPTH)
        self._message = Odometry()  # refilled, as building its dozen parts takes a while
        self._kernels = [
            node.create_publisher(Float64, f"~/{name}", DEPTH)
            for name in ("alpha", "c", "edge/alpha", "edge/c")
        ]
        self._tf = node.create_publisher(TFMessage, "/tf", DEPTH) if TFMessage else None
        if not TFMessage:
            node.get_logger().warning("tf2_msgs is missing, so /tf and /tf_static are off")

    def publish_odometry(self, tracked: Tracked) -> None:
        message, estimate = self._message, tracked.estimate
        message.header = header_of(tracked.stamp_ns, self._odom_frame)
        message.child_frame_id = tracked.frame_id
        message.pose.pose = pose_message(estimate.pose)
        message.pose.covariance[:] = estimate.covariance.ravel()
        message.twist.twist.linear = vector_message(estimate.twist[:3])
        message.twist.twist.angular = vector_message(estimate.twist[3:])
        message.twist.covariance[:] = estimate.twist_covariance.ravel()
        self._odometry.publish(message)

    def publish_rest(self, tracked: Tracked, with_tf: bool) -> None:
        estimate = tracked.estimate
        if self._tf and with_tf and tracked.frame_id != self._odom_frame:
            parent, child, pose = self._odom_frame, tracked.frame_id, estimate.pose
            if self._invert_tf:
                parent, child, pose = child, parent, invert(pose)
            link = transform_message(header_of(tracked.stamp_ns, parent), child, pose)
            self._tf.publish(TFMessage(transforms=[link]))
        values = (estimate.planes.alpha, estimate.planes.c, estimate.edges.alpha, estimate.edges.c)
        for publisher, value in zip(self._kernels, values, strict=True):
            publisher.publish(Float64(data=float(value)))
