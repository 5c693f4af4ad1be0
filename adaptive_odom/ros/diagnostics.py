"""The node's health on /diagnostics."""

from __future__ import annotations

from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from adaptive_odom.ros.health import Health, Snapshot


class Diagnostics:
    def __init__(self, node: Any, health: Health, device: str) -> None:
        self._node, self._health, self._first_device = node, health, device
        self._publisher = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._times: dict[str, float] = {}

    def publish(self) -> None:
        snapshot = self._health.take_snapshot()
        values = self._values(snapshot)
        status = DiagnosticStatus(
            name=f"{self._node.get_fully_qualified_name().lstrip('/')}: odometry",
            hardware_id=values["device"],
            values=[KeyValue(key=key, value=_text(value)) for key, value in values.items()],
        )
        status.level, status.message = self._verdict(snapshot)
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)

    def _verdict(self, snapshot: Snapshot) -> tuple[bytes, str]:
        if faults := snapshot.faults:
            level = DiagnosticStatus.ERROR if faults[0].severe else DiagnosticStatus.WARN
            return level, " | ".join(fault.text for fault in faults)
        if snapshot.estimate is None:
            return DiagnosticStatus.WARN, "Waiting for the first scan"
        if snapshot.estimate.device != self._first_device:
            return DiagnosticStatus.WARN, "Tracking on the CPU, since the GPU failed"
        return DiagnosticStatus.OK, "Tracking"

    def _values(self, snapshot: Snapshot) -> dict[str, Any]:
        values: dict[str, Any] = {"state": "waiting", "device": self._first_device}
        if estimate := snapshot.estimate:
            values |= {
                "state": estimate.status,
                "device": estimate.device,
                "plane alpha": estimate.planes.alpha,
                "plane c (m)": estimate.planes.c,
                "planes": estimate.planes.count,
                "edge alpha": estimate.edges.alpha,
                "edge c (m)": estimate.edges.c,
                "edges": estimate.edges.count,
                "inlier share": estimate.inlier_share,
                "iterations": estimate.iterations,
                "degenerate axes": len(estimate.blind_axes),
            }
        if snapshot.times:
            estimator, waiting, added = 1000 * np.array(snapshot.times).T
            self._times = {
                "time per scan (ms)": estimator.mean(),
                "time behind earlier scans (ms)": waiting.mean(),
                "time added by node (ms)": added.mean(),
            }
        elif any(fault.severe for fault in snapshot.faults):  # the last scan's state is stale
            values["state"] = "waiting"
        counts = {f"scans {name}": count for name, count in snapshot.counts.items()}
        return values | self._times | counts


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, (float, np.floating)) else str(value)
