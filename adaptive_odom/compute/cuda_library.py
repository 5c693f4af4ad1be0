"""Loads CuPy, and turns whatever it raises into a cause and a remedy."""

from __future__ import annotations

import contextlib
import ctypes
import importlib
import importlib.util
from collections.abc import Iterator
from typing import Any

from adaptive_odom.compute.backend import DeviceError

DRIVER_LIBRARY = "libcuda.so.1"
INSTALL = "install the cuda12 or cuda13 extra, as docs/install.md says"

# By a part of the error's name. CUDA's runtime and its driver each have a spelling of their own.
_REMEDIES = {
    ("InsufficientDriver", "NewerDriver"): "update the NVIDIA driver, or take the cuda12 extra",
    ("DriverMismatch", "DRIVER_MISMATCH"): "restart the machine, as its driver has been updated",
    ("NoDevice", "NO_DEVICE"): "check nvidia-smi and CUDA_VISIBLE_DEVICES",
    ("OutOfMemory", "OUT_OF_MEMORY", "MemoryAllocation"): "free some GPU memory",
    ("DevicesUnavailable",): "end the process that has the GPU to itself",
    ("InitializationError", "NOT_INITIALIZED"): "start worker processes with spawn, not fork",
    ("PTX_VERSION", "INVALID_IMAGE", "NO_BINARY"): "install an NVRTC no newer than the driver",
}


def has_driver() -> bool:
    """Takes a thousandth of the time that importing CuPy to ask it would."""
    try:
        ctypes.CDLL(DRIVER_LIBRARY)
    except OSError:
        return False
    return True


def has_cupy() -> bool:
    return importlib.util.find_spec("cupy") is not None


def import_cupy() -> Any:
    if not has_cupy():
        raise DeviceError(f"CuPy is not installed: {INSTALL}")
    try:
        cupy = importlib.import_module("cupy")
        major = int(cupy.__version__.split(".")[0])
    except Exception as error:  # a build for another NumPy raises more than ImportError
        raise DeviceError(
            f"CuPy does not load ({one_line(error)}): keep a single CuPy package installed, "
            "and with NumPy 1 take one below version 14"
        ) from error
    if major < 13:
        raise DeviceError(f"CuPy {cupy.__version__} is older than version 13: {INSTALL}")
    return cupy


def one_line(error: Exception) -> str:
    """CuPy frames some of its messages in banners of many lines."""
    words = [word for word in str(error).split() if word.strip("=-")]
    return " ".join([f"{type(error).__name__}:", *words])


@contextlib.contextmanager
def as_device_error(doing: str) -> Iterator[None]:
    """CuPy's errors share no base class, and some are plain ones such as AssertionError."""
    try:
        yield
    except DeviceError:
        raise
    except Exception as error:
        cause = one_line(error)
        known = (cure for names, cure in _REMEDIES.items() if any(n in cause for n in names))
        remedy = next(known, "report it, with the output of `adaptive-odom doctor`")
        raise DeviceError(f"{doing} failed ({cause}): {remedy}") from error
