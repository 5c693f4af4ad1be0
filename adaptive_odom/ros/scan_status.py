"""`~/status`: what a mapper must know of each scan, with the stamp of its pose and its points."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Quaternion

from adaptive_odom.estimate import Status
from adaptive_odom.geometry import Array, quaternion_of
from adaptive_odom.io.frames import transform_of
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.ros.messages import header_of

LEVELS = {
    Status.OK: DiagnosticStatus.OK,
    Status.STARTED: DiagnosticStatus.OK,
    Status.LOST: DiagnosticStatus.ERROR,
}


class ScanStatus(NamedTuple):
    stamp_ns: int
    state: Status
    epoch: int  # rises whenever the poses jump: at a reset, a restart or an initialpose
    T_odom_sensor: Array
    # For each LiDAR's rows in the cloud, in order: how many they are, and where their rays began.
    origins: tuple[tuple[int, Array], ...] = ()


def status_message(status: ScanStatus, odom_frame: str) -> DiagnosticArray:
    pose = [*status.T_odom_sensor[:3, 3].tolist(), *quaternion_of(status.T_odom_sensor).tolist()]
    values = {"state": status.state, "epoch": status.epoch, "sensor_pose": " ".join(map(str, pose))}
    if status.origins:
        runs = (" ".join(map(str, [count, *origin.tolist()])) for count, origin in status.origins)
        values["origins"] = ", ".join(runs)
    entry = DiagnosticStatus(
        name="scan",
        level=LEVELS.get(status.state, DiagnosticStatus.WARN),
        message=str(status.state),
        values=[KeyValue(key=key, value=str(value)) for key, value in values.items()],
    )
    return DiagnosticArray(header=header_of(status.stamp_ns, odom_frame), status=[entry])


def read_status(message: Any) -> ScanStatus:
    """ValueError if the message is not one of `status_message`."""
    values = {entry.key: entry.value for status in message.status for entry in status.values}
    if missing := {"state", "epoch", "sensor_pose"} - values.keys():
        raise ValueError(f"the status lacks {', '.join(sorted(missing))}")
    x, y, z, qx, qy, qz, qw = map(float, values["sensor_pose"].split())
    pose = transform_of(Point(x=x, y=y, z=z), Quaternion(x=qx, y=qy, z=qz, w=qw))
    origins = tuple(map(_run_in, filter(None, values.get("origins", "").split(","))))
    state, epoch = Status(values["state"]), int(values["epoch"])
    return ScanStatus(stamp_of(message), state, epoch, pose, origins)


def ray_origins(status: ScanStatus, cloud: Any) -> Array | None:
    """(3,), or (N, 3) for the rows of `~/deskewed_points`. ValueError if it is another scan's."""
    if len(status.origins) < 2:
        return status.origins[0][1] if status.origins else None
    counts, origins = zip(*status.origins, strict=True)
    if sum(counts) != cloud.width * cloud.height:
        raise ValueError(f"the status tells of {sum(counts)} rays, which are not its cloud's")
    return np.array(origins, np.float32).repeat(counts, axis=0)


def _run_in(text: str) -> tuple[int, Array]:
    count, x, y, z = text.split()
    return int(count), np.array([x, y, z], float)
