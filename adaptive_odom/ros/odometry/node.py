"""The odometry node: wires sensors, settings and services to the pipeline."""

from __future__ import annotations

from contextlib import ExitStack
from typing import Any

from rclpy.clock import Clock, ClockType

from adaptive_odom.ros.messages import LATCHED, TFMessage
from adaptive_odom.ros.odometry.diagnostics import Diagnostics
from adaptive_odom.ros.odometry.health import Health
from adaptive_odom.ros.odometry.parameters import SettingsNode
from adaptive_odom.ros.odometry.pipeline import Pipeline
from adaptive_odom.ros.odometry.sample_source import ImuSource, WheelSource
from adaptive_odom.ros.odometry.scan_source import ScanSources
from adaptive_odom.ros.odometry.services import Services

__all__ = ["OdometryNode"]


class OdometryNode(SettingsNode):
    """Takes the keywords of `rclpy.node.Node`, and suits any executor.

    Scans are registered, and samples taken in, on threads of the node's own, which
    `destroy_node` ends.
    """

    def __init__(self, node_name: str = "adaptive_odom", **options: Any) -> None:
        super().__init__(node_name, **options)
        self._threads = ExitStack()
        try:
            self._wire()
        except Exception:
            self.destroy_node()
            raise

    def destroy_node(self) -> None:
        self._threads.close()
        super().destroy_node()

    def _wire(self) -> None:
        config = self.declare_settings(lambda changed: self._pipeline.reconfigure(changed))
        self._health = health = Health(self.get_logger())
        self._pipeline = pipeline = Pipeline(self, config, health)
        self._tracker, self._worker = pipeline.tracker, pipeline.worker
        self._threads.callback(self._worker.stop)
        self._scans = ScanSources(self, config, health, self._on_scan)
        self._imu = ImuSource(self, config.imu_topic, health, pipeline)
        self._wheels = WheelSource(self, config.wheel_topic, health, pipeline)
        self._samples = (self._imu, self._wheels)
        for source in self._samples:
            self._threads.callback(source.close)
        Services(self, self._tracker, self._worker, pipeline.note_jump)
        if TFMessage:
            self.create_subscription(TFMessage, "/tf_static", self._on_static_frames, LATCHED)
        self._diagnostics = Diagnostics(
            self, health, pipeline.pace, self._scans, self._tracker.device
        )
        steady = Clock(clock_type=ClockType.STEADY_TIME)  # simulated time may never start
        self.create_timer(0.2, self._poll, clock=steady)
        self.create_timer(0.5, pipeline.refresh_viewers, clock=steady)
        self.create_timer(1.0, self._publish_diagnostics, clock=steady)

    def _on_scan(self, message: Any, lidar: int) -> None:
        self._pipeline.take_scan(message, lidar)
        for source in self._samples:
            source.check_silence(self.settings.silence_timeout)

    def _on_static_frames(self, message: Any) -> None:
        self._worker.interject(lambda: self._tracker.add_static(message.transforms))

    def _poll(self) -> None:
        self._scans.poll(self.settings)
        for source in self._samples:
            source.poll(self._scans.topic)

    def _publish_diagnostics(self) -> None:
        values: dict[str, Any] = {"scans waiting": self._worker.waiting()}
        for source in filter(lambda source: source.topic, self._samples):
            label = source.label.lower()
            values |= {f"{label} topic": source.topic, f"{label} samples": source.received}
        values["last parameter request"] = self.last_request
        self._diagnostics.publish(self.settings.silence_timeout, values)
