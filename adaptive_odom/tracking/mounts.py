"""Where the base, the IMU and the wheels are, seen from the LiDAR."""

from __future__ import annotations

from adaptive_odom.geometry import Array
from adaptive_odom.io.frames import StaticFrames


class Mounts:
    """Looks them up in the static transforms. `T_base_lidar`, if given, beats those."""

    def __init__(
        self, frames: StaticFrames, base_frame: str = "", T_base_lidar: Array | None = None
    ) -> None:
        self.frames, self.base_frame, self._T_base_lidar = frames, base_frame, T_base_lidar

    def base_from_lidar(self, lidar_frame: str) -> Array | None:
        if self._T_base_lidar is not None:
            return self._T_base_lidar
        return self.frames.lookup(self.base_frame or lidar_frame, lidar_frame)

    def lidar_from_imu(self, lidar_frame: str, imu_frame: str) -> Array | None:
        return self.frames.lookup(lidar_frame, imu_frame)

    def lidar_from_wheels(self, lidar_frame: str, wheel_frame: str) -> Array | None:
        """Drivers often leave a twist's frame empty, or name `odom`, and mean the base."""
        for frame in (wheel_frame, self.base_frame or "base_link"):
            if (T_lidar_frame := self.frames.lookup(lidar_frame, frame)) is not None:
                return T_lidar_frame
        return None
