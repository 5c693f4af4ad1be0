"""The GPU with the routines loaded on it. All the back ends of a process share it."""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Iterator

from adaptive_odom.compute.backend import DeviceError
from adaptive_odom.compute.cuda_cache import compiled_image
from adaptive_odom.compute.cuda_compiler import Compiler
from adaptive_odom.compute.cuda_library import as_device_error, has_driver, import_cupy
from adaptive_odom.compute.cuda_source import routines

FIRST_VISIBLE = 0  # CUDA_VISIBLE_DEVICES decides which that is


class Gpu:
    def __init__(self) -> None:
        if not has_driver():
            raise DeviceError(
                "no NVIDIA driver was found: if this machine has an NVIDIA GPU, "
                "install its driver or pass it to the container"
            )
        self.cuda = cuda = import_cupy().cuda
        with as_device_error("opening the GPU"):
            properties = cuda.runtime.getDeviceProperties(FIRST_VISIBLE)
            self.name: str = properties["name"].decode(errors="replace")
            self.memory_bytes: int = properties["totalGlobalMem"]
            self._device = cuda.Device(FIRST_VISIBLE)
            self.capability = int(self._device.compute_capability)
        compiler = Compiler()
        self.target = compiler.target_for(self.capability)
        image = compiled_image(compiler, self.target)
        with self.current("loading the routines"):
            # Non-blocking, so that neither it nor the default stream waits for the other.
            self.stream = cuda.Stream(non_blocking=True)
            module = cuda.Module()
            module.load(image)
            self.functions = {r.name: module.get_function(f"launch_{r.name}") for r in routines()}

    @contextlib.contextmanager
    def current(self, doing: str) -> Iterator[None]:
        """Surrounds every use of CuPy: the calling thread may have another device selected."""
        with as_device_error(doing), self._device:
            yield


@functools.cache
def open_gpu() -> Gpu:
    return Gpu()
