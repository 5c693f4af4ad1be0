"""The CPU back end: NumPy arrays, and the routines in a pool of threads."""

from __future__ import annotations

import ctypes
import functools
import importlib.util
import os
import weakref
import zlib
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import Backend, DeviceError
from adaptive_odom.compute.layout import NATIVE, dtype_of
from adaptive_odom.geometry import Array

CACHE_LINE = 64
USUAL_BYTES = 2**20  # a list seldom grows longer, and what is never touched takes no memory
MOST_DEFAULT_THREADS = 4  # a scan has too little work for more, and a robot has other jobs


@functools.cache
def native_library() -> ctypes.CDLL:
    """The compiled C++: the routines, and the small steps that run on the host alone."""
    built = importlib.util.find_spec("adaptive_odom.compute._routines")
    if built is None or built.origin is None:
        raise DeviceError(
            "the C++ routines are not built: install the package as docs/install.md says, "
            "or start Python outside the source folder to use the installed package"
        )
    library = ctypes.CDLL(built.origin)
    if not _is_current(library):
        raise DeviceError(
            "the C++ routines were built from another version of the source: "
            "run `colcon build` or `pip install` again"
        )
    library.start_pool.restype = ctypes.c_void_p
    return library


def _is_current(library: ctypes.CDLL) -> bool:
    """Python lays the structs out from the headers, so an older build would misread them."""
    headers = b"".join(path.read_bytes() for path in sorted(NATIVE.rglob("*.h")))
    checksum = getattr(library, "headers_checksum", None)
    return checksum is not None and checksum() % 2**32 == zlib.crc32(headers)


def cores_at_hand() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int = 0) -> None:
        self.threads = threads or min(cores_at_hand(), MOST_DEFAULT_THREADS)
        self._library = native_library()
        self._pool = ctypes.c_void_p(self._library.start_pool(self.threads))
        # Not at exit: a daemon thread may still be in a launch.
        weakref.finalize(self, self._library.stop_pool, self._pool).atexit = False

    def zeros(self, count: int, type_name: str) -> Array:
        dtype = dtype_of(type_name)
        memory = np.zeros(count * dtype.itemsize + CACHE_LINE, np.uint8)
        memory[:USUAL_BYTES] = 0  # now, so that page faults do not fall on the first scans
        start = -memory.ctypes.data % CACHE_LINE
        return memory[start : start + count * dtype.itemsize].view(dtype)

    def address(self, array: Array, dtype: np.dtype[Any]) -> int:
        if (array.dtype is not dtype and array.dtype != dtype) or not array.flags.c_contiguous:
            raise TypeError(f"a routine needs a contiguous array of {dtype}, not of {array.dtype}")
        return int(array.ctypes.data)

    def clear(self, array: Array) -> None:
        array.view(np.uint8).fill(0)

    def upload(self, array: Array, type_name: str) -> Array:
        return array.reshape(-1).view(dtype_of(type_name)).copy()

    def stage_scan(self, view: Any, count: int, stride: int) -> int:
        return stride

    def download(self, array: Array, count: int | None = None) -> Array:
        return array[:count]

    def launch(self, routine: str, items: int, args: Any) -> None:
        getattr(self._library, "launch_" + routine)(self._pool, items, ctypes.byref(args))
