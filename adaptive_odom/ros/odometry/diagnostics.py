"""The node's health on /diagnostics."""

from __future__ import annotations

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from adaptive_odom.ros.odometry.findings import values_of
from adaptive_odom.ros.odometry.health import Health, Snapshot
from adaptive_odom.ros.odometry.pace import Pace
from adaptive_odom.ros.odometry.scan_source import ScanSources

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR


class Diagnostics:
    """The level is OK only while poses come out, whatever the last scan's status was."""

    def __init__(
        self, node: Any, health: Health, pace: Pace, source: ScanSources, device: str
    ) -> None:
        self._node, self._health, self._pace, self._source = node, health, pace, source
        self._first_device = device
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._times: dict[str, float] = {}
        self._has_ended = False

    def publish(self, silence_timeout: float, more_values: dict[str, Any]) -> None:
        overdue = self._pace.is_overdue()
        self._watch_for_a_stall(overdue, silence_timeout)
        self._watch_for_the_end(overdue)
        snapshot = self._health.take_snapshot()
        values = self._values(snapshot, overdue) | more_values
        status = DiagnosticStatus(
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: odometry",
            hardware_id=values["device"],
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        status.level, status.message = self._verdict(snapshot, overdue)
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _watch_for_a_stall(self, overdue: bool, silence_timeout: float) -> None:
        age, stall = self._pace.pose_age() or 0.0, self._pace.stall()
        if overdue and stall:
            report = self._health.error if age > silence_timeout else self._health.warn
            report("stall", f"No pose for {age:.1f} s: {stall}")
            self._health.clear("overload")  # its consequence
        else:
            self._health.clear("stall")

    def _watch_for_the_end(self, overdue: bool) -> None:
        has_ended = overdue and self._source.has_ended and not self._pace.stall()
        if has_ended and not self._has_ended:
            self._health.logger.info(self._farewell())
        self._has_ended = has_ended

    def _farewell(self) -> str:
        counts = self._health.counts
        return f"The recording has ended: {counts['tracked']} poses of {counts['received']} scans"

    def _verdict(self, snapshot: Snapshot, overdue: bool) -> tuple[bytes, str]:
        if self._has_ended:
            return WARN, self._farewell()
        texts = [fault.text for fault in snapshot.faults]
        if any(fault.severe for fault in snapshot.faults):
            return ERROR, " | ".join(texts)
        if overdue and not self._pace.stall():
            texts.insert(0, self._why_overdue())
        if texts:
            return WARN, " | ".join(texts)
        if snapshot.estimate is None:
            return WARN, "Waiting for the first scan"
        if snapshot.estimate.device != self._first_device:
            return WARN, "Tracking on the CPU, since the GPU failed"
        return OK, "Tracking"

    def _why_overdue(self) -> str:
        """If scans do come, the faults that follow say why they give no pose."""
        age = self._pace.pose_age() or 0.0
        is_silent = self._source.silence() > min(age, self._pace.overdue_age) / 2
        return f"No pose for {age:.1f} s" + (f". {self._source.why_silent()}" if is_silent else "")

    def _values(self, snapshot: Snapshot, overdue: bool) -> dict[str, Any]:
        values: dict[str, Any] = {"state": "waiting", "kernel": self._pace.kernel}
        values["device"] = self._first_device
        if snapshot.estimate:
            values["age of last pose (s)"] = round(self._pace.pose_age() or 0.0, 3)
            values |= values_of(snapshot.estimate)
        if snapshot.times:
            estimator, waiting, added, for_imu = 1000 * np.array(snapshot.times).T
            self._times = {
                "time per scan (ms)": estimator.mean(),
                "time behind earlier scans (ms)": waiting.mean(),
                "time added by node (ms)": added.mean(),
                "time waiting for IMU (ms)": for_imu.mean(),
            }
        elif overdue or any(fault.severe for fault in snapshot.faults):
            values["state"] = "ended" if self._has_ended else "waiting"
        counts = {f"scans {name}": count for name, count in snapshot.counts.items()}
        return values | self._times | counts


def _text(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return " ".join(map(_text, value.tolist()))
    return f"{value:.4g}" if isinstance(value, (float, np.floating)) else str(value)
