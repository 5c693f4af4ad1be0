"""What the odometry node and the map node beside it say of themselves."""

from __future__ import annotations

import time
from collections import deque
from html import escape
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from python_qt_binding.QtWidgets import QPlainTextEdit, QTextBrowser
from rclpy.qos import DurabilityPolicy, QoSProfile

STALE_AFTER = 5.0  # s; the nodes report once a second
LOG_LINES = 200
LEVELS = {
    DiagnosticStatus.OK: ("OK", "#2e7d32"),
    DiagnosticStatus.WARN: ("WARN", "#b26a00"),
    DiagnosticStatus.ERROR: ("ERROR", "#c62828"),
    DiagnosticStatus.STALE: ("STALE", "#757575"),
}


def _is_ours(name: str, node_name: str) -> bool:
    """The map node's name extends the odometry's. A namespace that does so is another robot's."""
    return name.startswith(node_name) and "/" not in name[len(node_name) :]


class DiagnosticsView(QTextBrowser):
    def __init__(self, node_name: str) -> None:
        super().__init__(placeholderText="No diagnostics yet")
        self._node_name, self._html = node_name, ""
        self._statuses: dict[str, tuple[float, Any]] = {}

    def receive(self, message: Any) -> None:
        for status in message.status:
            if _is_ours("/" + status.name.partition(":")[0], self._node_name):
                self._statuses[status.name] = (time.monotonic(), status)

    def refresh(self) -> None:
        html = "".join(_as_html(*self._statuses[name]) for name in sorted(self._statuses))
        if html != self._html:
            self._html, position = html, self.verticalScrollBar().value()
            self.setHtml(html)
            self.verticalScrollBar().setValue(position)


def _as_html(received: float, status: Any) -> str:
    stale = time.monotonic() - received > STALE_AFTER
    level, colour = LEVELS[DiagnosticStatus.STALE if stale else status.level]
    rows = "".join(
        f"<tr><td>{escape(entry.key)}&nbsp;&nbsp;</td><td>{escape(entry.value)}</td></tr>"
        for entry in status.values
    )
    headline = f'<b style="color: {colour}">{level}: {escape(status.message)}</b>'
    return f"<p>{escape(status.name)}<br>{headline}</p><table cellspacing=0>{rows}</table>"


class LogView(QPlainTextEdit):
    # /rosout keeps its last ten seconds for late subscribers.
    QOS = QoSProfile(depth=LOG_LINES, durability=DurabilityPolicy.TRANSIENT_LOCAL)

    def __init__(self, node_name: str) -> None:
        super().__init__(readOnly=True, maximumBlockCount=LOG_LINES, placeholderText="Log")
        self._node_name = node_name
        self._unread: deque[str] = deque(maxlen=LOG_LINES)

    def receive(self, message: Any) -> None:
        if _is_ours("/" + message.name.replace(".", "/"), self._node_name):
            clock = time.strftime("%H:%M:%S", time.localtime(message.stamp.sec))
            self._unread.append(f"{clock}  {message.msg}")

    def refresh(self) -> None:
        while self._unread:
            self.appendPlainText(self._unread.popleft())
