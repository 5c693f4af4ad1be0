"""Takes the points, times and intensities out of a cloud."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided

from adaptive_odom.config import Config
from adaptive_odom.geometry import Array
from adaptive_odom.io.pointcloud.layout import CloudError, livox_records, pointcloud2_records
from adaptive_odom.io.pointcloud.times import PointTimes
from adaptive_odom.io.ros_messages import stamp_of
from adaptive_odom.scan import Scan


class CloudDecoder:
    """Decodes one sensor's clouds. A scan may share memory with the message that it came from."""

    def __init__(self, config: Config, warn: Callable[[str], None]) -> None:
        self._times = PointTimes(config, warn)

    def decode(self, message: Any) -> Scan:
        """The scan in a PointCloud2."""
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
            points = _coordinates(records)
            point_times = self._times.read(records, points, stamp_ns)
        return Scan(points, stamp_ns, point_times, frame_id.lstrip("/"))


def _coordinates(records: Array) -> Array:
    names = records.dtype.names or ()
    by_lower_case = {name.lower(): name for name in names}
    if not by_lower_case.keys() >= set("xyz"):
        raise CloudError(f"the cloud lacks x, y or z (its fields: {', '.join(names) or 'none'})")
    x, y, z = columns = [records[by_lower_case[axis]] for axis in "xyz"]
    if any(column.ndim != 1 for column in columns):
        raise CloudError("x, y and z must each hold one number per point")
    adjacent = y.ctypes.data - x.ctypes.data == z.ctypes.data - y.ctypes.data == 4
    if adjacent and x.dtype == y.dtype == z.dtype == np.float32:
        return as_strided(x, (len(x), 3), (x.strides[0], 4))
    points = np.empty((len(x), 3), np.float32)
    points[:, 0], points[:, 1], points[:, 2] = x, y, z
    return points
