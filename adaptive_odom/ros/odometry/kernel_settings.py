"""Which of the kernels' settings a kernel makes no use of."""

from __future__ import annotations

from typing import Any

from adaptive_odom.config import Config, settings_of
from adaptive_odom.robust import make_kernel

KERNEL_SETTINGS = frozenset(name for name in settings_of(Config) if name.startswith("kernel_"))


def unused_settings(config: Config) -> frozenset[str]:
    """Found by watching the kernel being made, which holds for a plugin too.

    ValueError if it cannot be made.
    """
    read: set[str] = set()

    def noting(self: Config, name: str) -> Any:
        read.add(name)
        return object.__getattribute__(self, name)

    watched = type(type(config).__name__, (type(config),), {"__getattribute__": noting})
    copy = watched(**vars(config))
    read.clear()  # of what the checks of its values have read
    make_kernel(copy)
    return frozenset() if "__dict__" in read else KERNEL_SETTINGS - read
