"""Two names of Qt 5 that rqt_reconfigure's editors still use where ROS has moved to PyQt6."""

from python_qt_binding.QtCore import QLocale
from python_qt_binding.QtWidgets import QMenu


def restore_old_names() -> None:
    """Without them, Lyrical's editor of a number, and any right click, end the program."""
    if not hasattr(QLocale, "C"):
        QLocale.C = QLocale.Language.C
    if not hasattr(QMenu, "exec_"):
        QMenu.exec_ = lambda menu, *where: menu.exec(*where)
