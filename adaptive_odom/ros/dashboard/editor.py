"""rqt_reconfigure's editors on one node. Unlike its plugin, this waits, and shows a refusal."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from python_qt_binding.QtCore import Qt, Signal
from python_qt_binding.QtWidgets import QFormLayout, QLabel, QScrollArea, QVBoxLayout, QWidget
from rclpy.parameter import Parameter
from rqt_reconfigure.param_api import AsyncServiceCallFailed, ParamClient
from rqt_reconfigure.param_editors import EDITOR_TYPES

from adaptive_odom.ros.dashboard.kernel_editor import KernelEditor
from adaptive_odom.ros.dashboard.qt6 import restore_old_names


class ReportingClient(ParamClient):
    """The editors throw the node's answer away, so it is passed on from here."""

    on_answer: Callable[[str], None]  # given the reason for a refusal, or ""

    def set_parameters(self, parameters: list[Any]) -> Any:
        try:
            answer = super().set_parameters(parameters)
        except AsyncServiceCallFailed:
            self.on_answer(f"The node has not confirmed the change of {parameters[0].name}")
            raise
        refusals = [result.reason for result in answer.results if not result.successful]
        self.on_answer(f"Refused: {'; '.join(refusals)}" if refusals else "")
        return answer


class Editor(QWidget):
    _answered = Signal(str)

    def __init__(self, node: Any, node_name: str) -> None:
        super().__init__()
        restore_old_names()
        self._node, self._node_name = node, node_name
        self._editors: dict[str, Any] = {}
        self._client = ReportingClient(node, node_name, self._on_event)
        self._client.on_answer = self._answered.emit
        # Queued, so that the editor has finished with the refused value by then.
        self._answered.connect(self._on_answer, Qt.ConnectionType.QueuedConnection)
        self._notice = QLabel(f"Waiting for {node_name}", wordWrap=True)
        self._notice.setTextFormat(Qt.TextFormat.PlainText)
        self._notice.setStyleSheet("color: #c62828")
        scroller = QScrollArea(widgetResizable=True)
        scroller.setWidget(QWidget())
        self._form = QFormLayout(scroller.widget())
        self._form.setVerticalSpacing(0)
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self._notice)
        layout.addWidget(scroller)

    @property
    def is_open(self) -> bool:
        return bool(self._editors)

    def open(self) -> bool:
        """One attempt. The client waits a second for an answer, which a busy node can miss."""
        if not self._node.count_publishers(f"{self._node_name}/odom"):
            return False
        try:
            names = self._client.list_parameters()
            parameters = self._client.get_parameters(names)
            descriptors = self._client.describe_parameters(names)
        except AsyncServiceCallFailed:
            return False
        rows = sorted(zip(parameters, descriptors, strict=False), key=lambda row: row[1].read_only)
        for parameter, descriptor in rows:
            if parameter.type_ in EDITOR_TYPES:
                kind = KernelEditor if parameter.name == "kernel" else EDITOR_TYPES[parameter.type_]
                editor = kind(self._client, parameter, descriptor)
                editor.display(self._form)
                self._editors[parameter.name] = editor
        self._on_answer("")
        return self.is_open

    def _on_answer(self, problem: str) -> None:
        self._notice.setText(problem)
        self._notice.setVisible(bool(problem))
        if problem:
            with suppress(AsyncServiceCallFailed):
                self._show(self._client.get_parameters(list(self._editors)))

    def _on_event(self, new: list[Any], changed: list[Any], deleted: list[Any]) -> None:
        self._show([*new, *changed])

    def _show(self, parameters: list[Parameter]) -> None:
        for parameter in parameters:
            editor = self._editors.get(parameter.name)
            if editor and editor.parameter.value != parameter.value:
                editor.update_local(type(editor.parameter.value)(parameter.value))
