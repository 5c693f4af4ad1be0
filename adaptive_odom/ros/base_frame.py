"""Turns the sensor's motion since the first scan into the base's motion in the odometry frame."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from adaptive_odom.estimate import Estimate
from adaptive_odom.geometry import Array, adjoint, hat, invert
from adaptive_odom.io.pointcloud_frames import StaticFrames
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.health import Health


class BaseFrame:
    """`start` is the estimator's own fixed frame: the sensor at the first scan."""

    def __init__(self, config: NodeConfig, health: Health) -> None:
        self._config, self._health = config, health
        self.frames = StaticFrames()
        self._mount: tuple[str, Array] | None = None  # the sensor's frame, T_base_sensor
        self.anchor(np.eye(4), np.eye(4))

    def reconfigure(self, config: NodeConfig) -> None:
        self._config, self._mount = config, None

    def add_static(self, transforms: Iterable[Any]) -> None:
        for refusal in self.frames.add(transforms):
            self._health.warn("static transform", refusal)
        self._mount = None

    def anchor(self, T_odom_base: Array, T_start_sensor: Array) -> None:
        """Fix where the base was at one of the sensor's poses. The mount may come later."""
        self._anchor = (T_odom_base, invert(T_start_sensor))

    def odom_from_start(self, sensor_frame: str) -> Array | None:
        T_base_sensor = self._base_from_sensor(sensor_frame)
        T_odom_base, T_sensor_start = self._anchor
        return None if T_base_sensor is None else T_odom_base @ T_base_sensor @ T_sensor_start

    def express(self, estimate: Estimate, sensor_frame: str) -> Estimate | None:
        """The estimate for the base, or None while the mount is unknown."""
        T_base_sensor = self._base_from_sensor(sensor_frame)
        T_odom_start = self.odom_from_start(sensor_frame)
        if T_base_sensor is None or T_odom_start is None:
            self._health.error(
                "mount",
                f"No odometry until /tf_static joins base_frame '{self._config.base_frame}' to "
                f"the scans' frame '{sensor_frame}'. Frames on it so far: "
                f"{', '.join(self.frames.names()) or 'none'}",
            )
            return None
        T_odom_sensor = T_odom_start @ estimate.pose
        T_odom_base = T_odom_sensor @ invert(T_base_sensor)
        # A turn about the sensor moves the base by the lever arm between them.
        to_odom = np.zeros((6, 6))
        to_odom[:3, :3] = to_odom[3:, 3:] = T_odom_start[:3, :3]
        to_odom[:3, 3:] = hat(T_odom_sensor[:3, 3] - T_odom_base[:3, 3]) @ T_odom_start[:3, :3]
        to_base = adjoint(T_base_sensor)
        return replace(
            estimate,
            pose=T_odom_base,
            covariance=to_odom @ estimate.covariance @ to_odom.T,
            twist=to_base @ estimate.twist,
            twist_covariance=to_base @ estimate.twist_covariance @ to_base.T,
        )

    def _base_from_sensor(self, sensor_frame: str) -> Array | None:
        if self._mount is None or self._mount[0] != sensor_frame:
            base_frame = self._config.base_frame or sensor_frame
            T_base_sensor = self.frames.lookup(base_frame, sensor_frame)
            if T_base_sensor is None:
                return None
            self._mount = (sensor_frame, T_base_sensor)
            self._health.clear("mount")
            self._check_tf_tree(base_frame)
        return self._mount[1]

    def _check_tf_tree(self, base_frame: str) -> None:
        config, link = self._config, self.frames.links.get(base_frame)
        if base_frame == config.odom_frame:
            self._health.warn(
                "tree",
                f"The scans are in odom_frame '{base_frame}' already, so /tf is off. "
                "The node needs them in the sensor's own frame",
            )
        elif link and config.publish_tf and not config.invert_tf:
            self._health.warn(
                "tree",
                f"'{base_frame}' is fixed to '{link[0]}', and /tf now gives it a second parent. "
                "Set base_frame to the root of the robot, or invert_tf to true",
            )
