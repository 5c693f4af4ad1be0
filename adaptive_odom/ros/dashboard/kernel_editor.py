"""The editor of the parameter `kernel`: a list of the installed kernels."""

from __future__ import annotations

from typing import Any

from python_qt_binding.QtCore import Signal
from python_qt_binding.QtWidgets import QComboBox, QHBoxLayout, QLabel
from rqt_reconfigure.param_editors import EditorWidget

from adaptive_odom.robust import kernel_names


class KernelEditor(EditorWidget):
    """It takes typed text too: `huber:0.2`, or a plugin that only the node's computer has."""

    _changed = Signal(str)  # the node's news comes on another thread

    def __init__(self, client: Any, parameter: Any, descriptor: Any) -> None:
        super().__init__(client, parameter, descriptor)
        self._paramname_label = QLabel()  # the name that EditorWidget.display looks for
        self._box = QComboBox(editable=True)
        self._box.setInsertPolicy(QComboBox.InsertPolicy.NoInsert)
        self._box.setCompleter(None)  # or `srko`, once typed, could turn into `srko_const`
        self._box.addItems(kernel_names())
        self._box.setCurrentText(parameter.value)
        self._box.activated.connect(self._send)
        self._box.lineEdit().editingFinished.connect(self._send)
        self._changed.connect(self._box.setCurrentText)
        QHBoxLayout(self).addWidget(self._box)

    def update_local(self, value: str) -> None:
        super().update_local(value)
        self._changed.emit(value)

    def _send(self, *_: object) -> None:
        self.update(self._box.currentText())
