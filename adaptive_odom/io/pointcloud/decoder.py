"""Takes the points, times and intensities out of a cloud."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.fields import coordinates, intensities
from adaptive_odom.io.pointcloud.laser_scan import laser_intensities, laser_points, laser_times
from adaptive_odom.io.pointcloud.layout import CloudError, livox_records, pointcloud2_records
from adaptive_odom.io.pointcloud.times import PointTimes
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.scan import Scan


class CloudDecoder:
    """Decodes one sensor's clouds. A scan may share memory with the message that it came from."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._deskew, self._times = config.deskew, PointTimes(config, warn)

    def decode(self, message: Any) -> Scan:
        """The scan in a PointCloud2 or a LaserScan."""
        if hasattr(message, "ranges"):
            return self._decode_laser_scan(message)
        records = pointcloud2_records(message)
        return self.decode_records(records, stamp_of(message), message.header.frame_id)

    def decode_livox(self, serialized: bytes, ros1: bool = False) -> Scan:
        """The scan in a Livox CustomMsg, still serialized as CDR or in ROS 1's format."""
        return self.decode_records(*livox_records(serialized, ros1))

    def decode_records(self, records: Array, stamp_ns: int, frame_id: str = "lidar") -> Scan:
        """The scan in a structured array with fields x, y and z, such as a PCD file's."""
        if records.size == 0:
            raise CloudError("the cloud is empty")
        records = records.reshape(-1)
        with np.errstate(all="ignore"):  # any bits may stand in a missed return
            points = coordinates(records)
            point_times = self._times.read(records, points, stamp_ns)
        return Scan(points, stamp_ns, point_times, frame_id.lstrip("/"), intensities(records))

    def sweep_extent_ns(self, records: Array) -> tuple[int, int] | None:
        """The first and the last point's time on the points' own clock, if they have times."""
        if records.size == 0:
            return None
        with np.errstate(all="ignore"):
            return self._times.extent_ns(records, coordinates(records))

    def _decode_laser_scan(self, message: Any) -> Scan:
        with np.errstate(all="ignore"):
            points = laser_points(message)
        times = laser_times(message) if self._deskew else None
        frame_id = message.header.frame_id.lstrip("/")
        return Scan(points, stamp_of(message), times, frame_id, laser_intensities(message))
