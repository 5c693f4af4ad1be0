"""Calls the steps of native/host/steps.h, which run on the host for both back ends."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptive_odom.compute.cpu import native_library
from adaptive_odom.compute.layout import TYPES, dtype_of
from adaptive_odom.geometry import Array


class HostStruct:
    """`members` has them all as arrays, which keep it alive. `plain` gives single numbers."""

    def __init__(self, type_name: str, **given: ArrayLike) -> None:
        self.plain = TYPES[type_name]()
        self.members: Any = np.ndarray((), dtype_of(type_name), self.plain)
        for name, value in given.items():
            self.members[name] = value

    def run(self, step: str, *arguments: bytes | int) -> Any:
        """Returns the members."""
        getattr(native_library(), step)(ctypes.byref(self.plain), *arguments)
        return self.members


def unpacked(sums: Array) -> Array:
    """`Linearisation` records with the normal equations of (N, TERMS) sums."""
    records = np.empty(len(sums), dtype_of("Linearisation"))
    records["sums"] = sums
    native_library().unpack(ctypes.c_void_p(records.ctypes.data), len(records))
    return records
