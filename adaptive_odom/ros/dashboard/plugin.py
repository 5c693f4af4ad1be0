"""Lays the dashboard out, and connects it to the node in rqt's own namespace."""

from __future__ import annotations

import threading
from contextlib import suppress
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from python_qt_binding.QtCore import Qt, QTimer
from python_qt_binding.QtWidgets import QApplication, QSplitter, QWidget
from rcl_interfaces.msg import Log
from rclpy.executors import ExternalShutdownException, SingleThreadedExecutor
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
    """ROS callbacks run on a thread of their own and only store. A timer draws."""

    def __init__(self, context: Any) -> None:
        super().__init__(context)
        self.setObjectName("Dashboard")
        # On rqt's node, ending a subscription can crash the thread that spins it.
        self._node = rclpy.create_node(
            f"{context.node.get_name()}_dashboard",
            namespace=context.node.get_namespace(),
            use_global_arguments=False,
            start_parameter_services=False,
        )
        self._name = self._node.resolve_topic_name(NODE_NAME, only_expand=True)
        self._plots, self._editor = Plots(), Editor(self._node, self._name)
        self._diagnostics, self._log = DiagnosticsView(self._name), LogView(self._name)
        subscribe = self._node.create_subscription
        subscribe(DiagnosticArray, "/diagnostics", self._diagnostics.receive, DEPTH)
        subscribe(Log, "/rosout", self._log.receive, LogView.QOS)
        self._closing = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()
        left = _split(Qt.Orientation.Vertical, {self._plots: 4, self._log: 1})
        right = _split(Qt.Orientation.Vertical, {self._editor: 2, self._diagnostics: 3})
        self._widget = _split(Qt.Orientation.Horizontal, {left: 3, right: 2})
        self._widget.setObjectName("DashboardWidget")
        self._widget.setWindowTitle("LiDAR odometry")
        context.add_widget(self._widget)
        self._timer = QTimer(self)
        self._timer.timeout.connect(self._refresh)
        self._timer.start(REFRESH_PERIOD)
        QTimer.singleShot(0, self._enlarge_window)

    def _spin(self) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self._node)
        with suppress(ExternalShutdownException):  # Ctrl-C in a plain rqt
            while rclpy.ok() and not self._closing:
                executor.spin_once(timeout_sec=REFRESH_PERIOD / 1000)

    def _enlarge_window(self) -> None:
        window, screen = self._widget.window(), QApplication.primaryScreen().availableSize()
        width, height = min(WINDOW_SIZE[0], screen.width()), min(WINDOW_SIZE[1], screen.height())
        window.resize(max(window.width(), width), max(window.height(), height))

    def _refresh(self) -> None:
        if not self._editor.is_open and self._editor.open():
            # Last, because the launch file takes these subscriptions as the sign to play its bag.
            for topic, curve in self._plots.curves.items():
                self._node.create_subscription(
                    Float64, f"{self._name}/{topic}", curve.receive, DEPTH
                )
        for view in (self._plots, self._diagnostics, self._log):
            view.refresh()
        if not self._closing:
            self._timer.start()  # anew, so that a slow redraw leaves time for the user's input

    def shutdown_plugin(self) -> None:
        self._timer.stop()
        self._closing = True
        self._thread.join()
        self._node.destroy_node()


def _split(direction: Any, shares: dict[QWidget, int]) -> QSplitter:
    splitter = QSplitter(direction)
    for widget in shares:
        splitter.addWidget(widget)
    splitter.setSizes([1000 * share for share in shares.values()])  # above any minimum size
    return splitter
