"""The map node's pose and state."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import String

from adaptive_odom.mapping import Fix
from adaptive_odom.mapping.drift import Stretch, carried
from adaptive_odom.ros.mapping.inbox import BasePose
from adaptive_odom.ros.messages import header_of, pose_message

DEPTH = 100
NEWEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Outputs:
    def __init__(self, node: Any, map_frame: str) -> None:
        self._node, self._frame = node, map_frame
        self._pose = node.create_publisher(PoseStamped, "~/pose", DEPTH)
        self._with_covariance = node.create_publisher(
            PoseWithCovarianceStamped, "~/pose_with_covariance", DEPTH
        )
        self._state = node.create_publisher(String, "~/status", NEWEST)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)

    def send_pose(self, pose: BasePose, fix: Fix) -> None:
        """Nothing, unless the fix has a correction."""
        if fix.T_map_odom is None:
            return
        header = header_of(pose.stamp_ns, self._frame)
        located = pose_message(fix.T_map_odom @ pose.T_odom_base)
        self._pose.publish(PoseStamped(header=header, pose=located))
        if fix.covariance is not None:
            lever = fix.T_map_odom[:3, :3] @ (pose.T_odom_base - pose.T_odom_sensor)[:3, 3]
            message = PoseWithCovarianceStamped(header=header)
            message.pose.pose = located
            message.pose.covariance[:] = carried(fix.covariance, lever, Stretch()).ravel()
            self._with_covariance.publish(message)

    def send_state(self, fix: Fix, fault: str, counts: dict[str, int]) -> None:
        self._state.publish(String(data=fix.state))
        is_well = fix.state in ("mapping", "tracking")
        level = DiagnosticStatus.OK if is_well else DiagnosticStatus.WARN
        status = DiagnosticStatus(
            name=f"{self._node.get_fully_qualified_name()[1:]}: map",
            level=DiagnosticStatus.ERROR if fault else level,
            message=fault or f"{fix.state}: {fix.message}",
            values=[KeyValue(key=key, value=str(value)) for key, value in counts.items()],
        )
        header = header_of(self._node.get_clock().now().nanoseconds, "")
        self._diagnostics.publish(DiagnosticArray(header=header, status=[status]))
