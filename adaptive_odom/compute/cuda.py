"""The CUDA back end. Work queues up in one stream, and the host waits only for copies."""

from __future__ import annotations

import ctypes
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from adaptive_odom.compute.backend import Backend
from adaptive_odom.compute.cpu import native_library
from adaptive_odom.compute.cuda_device import open_gpu
from adaptive_odom.compute.cuda_source import BLOCK_THREADS
from adaptive_odom.compute.layout import dtype_of
from adaptive_odom.geometry import Array

FIRST_STAGING_FLOATS = 4 * 128 * 2048  # the largest common sensor, with times


@dataclass(frozen=True, eq=False)
class CudaArray:
    """Device memory with a type. CuPy's own arrays cannot hold structs."""

    memory: Any  # a cupy.cuda.MemoryPointer
    count: int
    dtype: np.dtype[Any]

    @property
    def nbytes(self) -> int:
        return self.count * self.dtype.itemsize

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("this array is on the GPU: download it before giving it to NumPy")


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self) -> None:
        self.gpu = open_gpu()
        self._stream = self.gpu.stream
        self._reserve_staging(FIRST_STAGING_FLOATS)
        self._scan_is_leaving = False  # the pinned buffer; any wait sees it out

    def zeros(self, count: int, type_name: str) -> CudaArray:
        array = self._empty(count, dtype_of(type_name))
        self.clear(array)
        return array

    def address(self, array: CudaArray, dtype: np.dtype[Any]) -> int:
        if not isinstance(array, CudaArray):
            raise TypeError(f"a routine needs an array on the GPU, not a {type(array).__name__}")
        if array.dtype != dtype:
            raise TypeError(f"a routine needs an array of {dtype}, not of {array.dtype}")
        return int(array.memory.ptr)

    def clear(self, array: CudaArray) -> None:
        with self.gpu.current("clearing GPU memory"):
            array.memory.memset_async(0, array.nbytes, self._stream)

    def upload(self, array: Array, type_name: str) -> CudaArray:
        items = np.ascontiguousarray(array).reshape(-1).view(dtype_of(type_name))
        copy = self._empty(len(items), items.dtype)
        with self.gpu.current("copying to the GPU"):
            copy.memory.copy_from_host_async(items.ctypes.data, items.nbytes, self._stream)
            self._wait()
        return copy

    def stage_scan(self, view: Any, count: int, stride: int) -> int:
        """Packed: the GPU cannot read unaligned rows, and other fields need not travel."""
        times_at = 3 * count
        origins_at = times_at + count * bool(view.times)
        floats = origins_at + 3 * count * bool(view.origins)
        if self._scan_is_leaving:
            with self.gpu.current("waiting for the GPU"):
                self._wait()
        if floats > len(self._pinned):
            self._reserve_staging(2 ** (floats - 1).bit_length())  # as CuPy's pool rounds
        pinned, staged = self._pinned.ctypes.data, self._staged.memory
        native_library().pack_samples(ctypes.byref(view), count, stride, ctypes.c_void_p(pinned))
        with self.gpu.current("copying the scan to the GPU"):
            staged.copy_from_host_async(pinned, 4 * floats, self._stream)
        self._scan_is_leaving = True
        view.points, view.row_bytes = staged.ptr, 3 * 4
        view.times = view.times and staged.ptr + 4 * times_at
        view.origins = view.origins and staged.ptr + 4 * origins_at
        return 1

    def download(self, array: CudaArray, count: int | None = None) -> Array:
        copy = np.empty(array.count if count is None else min(count, array.count), array.dtype)
        with self.gpu.current("fetching a result from the GPU"):
            array.memory.copy_to_host_async(copy.ctypes.data, copy.nbytes, self._stream)
            self._wait()
        return copy

    def launch(self, routine: str, items: int, args: Any) -> None:
        if items == 0:
            return
        function, blocks = self.gpu.functions[routine], -(-items // BLOCK_THREADS)
        # CuPy checks no argument. It passes an array of one element by value, whatever its size,
        # and would pass a Python int as 64 bits.
        struct = np.frombuffer(args, f"V{memoryview(args).nbytes}")
        with self.gpu.current(f"launching {routine}"):
            function((blocks,), (BLOCK_THREADS,), (struct, np.int32(items)), stream=self._stream)

    def _wait(self) -> None:
        self._stream.synchronize()
        self._scan_is_leaving = False

    def _empty(self, count: int, dtype: np.dtype[Any]) -> CudaArray:
        # CuPy's pool lends freed memory to the same stream only, which is safe with work queued.
        with self.gpu.current("allocating GPU memory"), self._stream:
            return CudaArray(self.gpu.cuda.alloc(count * dtype.itemsize), count, dtype)

    def _reserve_staging(self, floats: int) -> None:
        self._staged = self._empty(floats, np.dtype(np.float32))
        with self.gpu.current("allocating pinned memory"):
            pinned = self.gpu.cuda.alloc_pinned_memory(self._staged.nbytes)
        self._pinned = np.frombuffer(pinned, np.float32, floats)
