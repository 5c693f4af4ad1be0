"""What the map node publishes."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import String

from adaptive_odom.geometry import Array, invert
from adaptive_odom.mapping import Fix
from adaptive_odom.ros.mapping.jobs import StampedPoses
from adaptive_odom.ros.messages import (
    TFMessage,
    cloud_message,
    header_of,
    pose_message,
    transform_message,
)

DEPTH = 100
NEWEST = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class Outputs:
    def __init__(self, node: Any, map_frame: str, invert_tf: bool) -> None:
        self._node, self._frame, self._invert_tf = node, map_frame, invert_tf
        self.map = node.create_publisher(PointCloud2, "~/map", NEWEST)
        self.path = node.create_publisher(Path, "~/path", NEWEST)
        self._pose = node.create_publisher(PoseStamped, "~/pose", DEPTH)
        self._state = node.create_publisher(String, "~/status", NEWEST)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tf = node.create_publisher(TFMessage, "/tf", DEPTH) if TFMessage else None
        if not TFMessage:
            node.get_logger().warning("tf2_msgs is missing, so /tf is off")

    def send_transform(self, stamp_ns: int, odom_frame: str, T_map_odom: Array) -> None:
        if self._tf:
            parent, child, pose = self._frame, odom_frame, T_map_odom
            if self._invert_tf:
                parent, child, pose = child, parent, invert(pose)
            link = transform_message(header_of(stamp_ns, parent), child, pose)
            self._tf.publish(TFMessage(transforms=[link]))

    def send_pose(self, stamp_ns: int, T_map_base: Array) -> None:
        self._pose.publish(self._stamped(stamp_ns, T_map_base))

    def send_map(self, stamp_ns: int, points: Array) -> None:
        self.map.publish(cloud_message(header_of(stamp_ns, self._frame), points))

    def send_path(self, stamp_ns: int, poses: StampedPoses) -> None:
        stamped = [self._stamped(*pose) for pose in poses]
        self.path.publish(Path(header=header_of(stamp_ns, self._frame), poses=stamped))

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

    def _stamped(self, stamp_ns: int, pose: Array) -> PoseStamped:
        return PoseStamped(header=header_of(stamp_ns, self._frame), pose=pose_message(pose))
