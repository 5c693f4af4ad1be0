"""The dashboard's editors on a real node, under whichever Qt the installed rqt uses."""

import os
from importlib.util import find_spec

import pytest
import rclpy

from adaptive_odom.robust import kernel_names

pytestmark = pytest.mark.skipif(not find_spec("rqt_reconfigure"), reason="rqt is not installed")


def test_the_kernel_is_chosen_from_a_list_or_typed_with_its_scale(rig):
    os.environ["QT_QPA_PLATFORM"] = "offscreen"
    from python_qt_binding.QtWidgets import QApplication, QComboBox, QLabel

    from adaptive_odom.ros.dashboard.editor import Editor

    application, odometry = QApplication([]), rig.start()
    node = rclpy.create_node("dashboard", namespace=rig.namespace, context=rig.executor.context)
    rig.executor.add_node(node)
    editor = Editor(node, odometry.name)
    rig.wait(editor.open)
    box = editor.findChild(QComboBox)

    def shows(kernel):
        application.processEvents()
        return box.currentText() == odometry.node.settings.kernel == kernel

    def type_in(text):
        box.setCurrentText(text)
        box.lineEdit().editingFinished.emit()

    assert [box.itemText(row) for row in range(box.count())] == list(kernel_names())
    box.setCurrentIndex(box.findText("cauchy"))
    box.activated.emit(box.currentIndex())
    rig.wait(lambda: shows("cauchy"))
    type_in("huber:0.2")
    rig.wait(lambda: shows("huber"))
    assert odometry.node.settings.kernel_scale == 0.2
    type_in("hubre")
    rig.wait(lambda: shows("huber"))
    assert any("Refused" in label.text() for label in editor.findChildren(QLabel))
