"""Picks the back end that the settings ask for."""

from __future__ import annotations

from adaptive_odom.compute.backend import Backend, DeviceError
from adaptive_odom.compute.cpu import CpuBackend


def choose_backend(device: str, threads: int) -> tuple[Backend, str]:
    """The back end, and one line on why it was taken."""
    if device == "cuda":
        raise DeviceError("this build has no CUDA back end: set device to cpu")
    backend = CpuBackend(threads)
    return backend, f"computing on the CPU with {backend.threads} threads"
