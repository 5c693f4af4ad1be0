"""Lays the dashboard out, and connects it to the node in rqt's own namespace."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from python_qt_binding.QtCore import Qt, QTimer
from python_qt_binding.QtWidgets import QApplication, QSplitter, QWidget
from rcl_interfaces.msg import Log
from rqt_gui_py.plugin import Plugin
from std_msgs.msg import Float64

from adaptive_odom.io.settings_file import NODE_NAME
from adaptive_odom.ros.dashboard.editor import Editor
from adaptive_odom.ros.dashboard.plots import Plots
from adaptive_odom.ros.dashboard.reports import DiagnosticsView, LogView

REFRESH_PERIOD = 250  # ms; a redraw costs more than a scan, and must leave the node its cores
WINDOW_SIZE = (1400, 860)  # pixels, or the screen if that is smaller
DEPTH = 100


class Dashboard(Plugin):
    """ROS callbacks run on rqt's spinning thread and only store. A timer draws."""

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.setObjectName("Dashboard")
        self._node = context.node
        self._name = self._node.resolve_topic_name(NODE_NAME, only_expand=True)
        self._plots, self._editor = Plots(), Editor(self._node, self._name)
        self._diagnostics, self._log = DiagnosticsView(self._name), LogView(self._name)
        self._subscriptions = [
            self._node.create_subscription(
                DiagnosticArray, "/diagnostics", self._diagnostics.receive, DEPTH
            ),
            self._node.create_subscription(Log, "/rosout", self._log.receive, LogView.QOS),
        ]
        left = _split(Qt.Vertical, {self._plots: 4, self._log: 1})
        right = _split(Qt.Vertical, {self._editor: 2, self._diagnostics: 3})
        self._widget = _split(Qt.Horizontal, {left: 3, right: 2})
        self._widget.setObjectName("DashboardWidget")
        self._widget.setWindowTitle(self._name)
        context.add_widget(self._widget)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(REFRESH_PERIOD)
        QTimer.singleShot(0, self._enlarge_window)

    def _enlarge_window(self) -> None:
        window, screen = self._widget.window(), QApplication.primaryScreen().availableSize()
        width, height = min(WINDOW_SIZE[0], screen.width()), min(WINDOW_SIZE[1], screen.height())
        window.resize(max(window.width(), width), max(window.height(), height))

    def _refresh(self) -> None:
        if not self._editor.is_open and self._editor.open():
            # Last, because the launch file takes these subscriptions as the sign to play its bag.
            self._subscriptions += [
                self._node.create_subscription(
                    Float64, f"{self._name}/{topic}", curve.receive, DEPTH
                )
                for topic, curve in self._plots.curves.items()
            ]
        for view in (self._plots, self._diagnostics, self._log):
            view.refresh()

    def shutdown_plugin(self) -> None:
        self._timer.stop()
        self._editor.disconnect_from_node()
        for subscription in self._subscriptions:
            self._node.destroy_subscription(subscription)


def _split(direction: Any, shares: dict[QWidget, int]) -> QSplitter:
    splitter = QSplitter(direction)
    for widget in shares:
        splitter.addWidget(widget)
    splitter.setSizes([1000 * share for share in shares.values()])  # above any minimum size
    return splitter
