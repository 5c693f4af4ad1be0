"""Picks the back end that the settings ask for."""

from __future__ import annotations

import functools
import logging

from adaptive_odom.compute.backend import Backend, DeviceError
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.compute.cuda import CudaBackend
from adaptive_odom.compute.cuda_library import has_driver
from adaptive_odom.estimator.devices.self_check import check_against
from adaptive_odom.estimator.devices.timing import scan_seconds

_log = logging.getLogger("adaptive_odom")


def choose_backend(device: str, threads: int, effort: float = 1.0) -> tuple[Backend, str]:
    """The back end, and one line on why it was taken."""
    backend: Backend
    try:
        if device == "auto":
            backend, note = _faster(threads, effort)
        else:
            backend, note = _cpu(threads) if device == "cpu" else _gpu()
    except DeviceError as error:
        if device == "cuda":
            gpu_problem.cache_clear()  # the caller may free memory, say, and try again
            raise cuda_refused(error) from error
        backend, note = _cpu(threads)
        note += f", because {error}"
    _log.info(note)
    return backend, note


def cuda_refused(cause: DeviceError) -> DeviceError:
    """What a user who insists on the GPU is told."""
    return DeviceError(f"{cause}; or set device to cpu")


def _cpu(threads: int) -> tuple[Backend, str]:
    backend = CpuBackend(threads)
    plural = "s" if backend.threads > 1 else ""
    return backend, f"computing on the CPU with {backend.threads} thread{plural}"


def _gpu() -> tuple[Backend, str]:
    if problem := gpu_problem():
        raise DeviceError(problem)
    backend = CudaBackend()
    return backend, f"computing on the GPU, {backend.gpu.name}, which passed the self-check"


def _faster(threads: int, effort: float) -> tuple[Backend, str]:
    if not has_driver():  # which is normal, and calls for no advice
        backend, note = _cpu(threads)
        return backend, f"{note} (no NVIDIA GPU is set up)"
    if problem := gpu_problem():
        raise DeviceError(problem)
    on_cpu, on_gpu = scan_seconds_on_both(threads, effort)
    backend, note = _gpu() if on_gpu < on_cpu else _cpu(threads)
    return backend, (
        f"{note}: at effort {effort:g} a test scan took "
        f"{1e3 * on_cpu:.1f} ms on the CPU and {1e3 * on_gpu:.1f} ms on the GPU"
    )


@functools.cache
def scan_seconds_on_both(threads: int, effort: float) -> tuple[float, float]:
    """On the CPU and on the GPU. Timed once, so that a process keeps to its choice."""
    return scan_seconds(CpuBackend(threads), effort), scan_seconds(CudaBackend(), effort)


@functools.cache
def gpu_problem() -> str:
    """Why the GPU is unusable, if it is. Finding out also compiles and warms up every routine."""
    try:
        gpu = CudaBackend()
        check_against(CpuBackend(1), gpu)
    except DeviceError as error:
        return str(error)
    return ""
