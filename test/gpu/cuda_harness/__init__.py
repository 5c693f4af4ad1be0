"""Executes the CUDA source on the host, under the real `cuda` back end's Python."""

import contextlib
import sys

import pytest

from adaptive_odom.compute import cuda_library
from adaptive_odom.compute.cuda_device import open_gpu
from adaptive_odom.estimator.devices.choice import gpu_problem, scan_seconds_on_both
from cuda_harness.cupy_stand_in import cupy_on
from cuda_harness.device import HostGpu


def forget_the_gpu():
    open_gpu.cache_clear()
    gpu_problem.cache_clear()
    scan_seconds_on_both.cache_clear()


@contextlib.contextmanager
def host_gpu(*args, **kwargs):
    """Within this, the machine seems to have a driver, CuPy and this `HostGpu`."""
    gpu = HostGpu(*args, **kwargs)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", cupy_on(gpu))
        patch.setattr(cuda_library, "DRIVER_LIBRARY", "libc.so.6")
        patch.setenv("CUDA_CACHE_DISABLE", "1")  # its images are paths of temporary files
        forget_the_gpu()
        try:
            yield gpu
        finally:
            forget_the_gpu()
