"""The part of CuPy that the back end uses, on a HostGpu. It refuses what CuPy refuses, and also
what CuPy would get silently wrong. test_real_cupy.py holds its names to the real ones."""

import ctypes
import importlib.machinery
import types

import numpy as np

from cuda_harness.build import BuildError


def _host_bytes(address, size):
    if not isinstance(address, int):
        raise AttributeError(f"'{type(address).__name__}' object has no attribute 'value'")
    return np.frombuffer((ctypes.c_uint8 * size).from_address(address), np.uint8)


def _require_stream(stream):
    if not isinstance(stream, Stream):
        raise ValueError("work on the default stream is not ordered with a non-blocking stream's")


class MemoryPointer:
    def __init__(self, gpu, size):
        self._gpu, self._allocation = gpu, gpu.allocate(size)
        self.ptr = self._allocation.bytes.ctypes.data if size else 0

    def _enqueue(self, kind, size, stream, work):
        _require_stream(stream)
        if size > len(self._allocation.bytes):
            raise ValueError(f"{kind} of {size} bytes, past the end of the allocation")
        if size:
            self._gpu.call(kind, size, work=work)

    def memset_async(self, value, size, stream=None):
        self._enqueue("clear", size, stream, lambda: self._allocation.store(value, size))

    def copy_from_host_async(self, mem, size, stream=None):
        source, pinned = _host_bytes(mem, size), self._gpu.pinned.get(mem)
        # CUDA reads pinned memory when the stream gets to it, and other memory at once.
        source = source.copy() if pinned is None else pinned[:size]
        self._enqueue("upload", size, stream, lambda: self._allocation.store(source, size))

    def copy_to_host_async(self, mem, size, stream=None):
        target = _host_bytes(mem, size)
        self._enqueue(
            "download", size, stream, lambda: np.copyto(target, self._allocation.bytes[:size])
        )


class Stream:
    def __init__(self, null=False, non_blocking=False):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *args):
        pass

    def synchronize(self):
        self.gpu.wait()


class Device:
    def __init__(self, device=None):
        self.compute_capability = str(self.gpu.capability)

    def __enter__(self):
        return self

    def __exit__(self, *args):
        pass


def _parameter_bytes(value):
    """As cupy/cuda/function.pyx has it."""
    if isinstance(value, MemoryPointer):
        value = np.uint64(value.ptr)
    if isinstance(value, np.ndarray) and value.size != 1:
        raise TypeError("Only numpy.ndarrays of size one can be passed by value")
    if not isinstance(value, (np.ndarray, np.number, int, float)):
        raise TypeError(f"Unsupported type {type(value)}")
    return np.asarray(value).tobytes()


class Function:
    def __init__(self, gpu, library, name):
        getattr(library, name)
        self._gpu, self._library, self._name = gpu, library, name

    def __call__(self, grid, block, args, shared_mem=0, stream=None):
        _require_stream(stream)
        if type(grid) is not tuple or type(block) is not tuple:
            raise TypeError("grid and block must be tuples")
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= 1024):
            raise ValueError(f"a grid of {blocks} blocks of {threads} threads")
        parameters = [_parameter_bytes(value) for value in args]
        self._gpu.launch(self._library, self._name, blocks, threads, parameters)


class Module:
    def load(self, cubin):
        self._library = ctypes.CDLL(cubin.decode())

    def get_function(self, name):
        return Function(self.gpu, self._library, name)


class Nvrtc:
    """Compiles with g++. The image that it returns is the path of the library."""

    class NVRTCError(RuntimeError):
        pass

    def getVersion(self):
        return 12, 9

    def getSupportedArchs(self):
        return 50, 60, 72, 75, 87, 89, 120

    def createProgram(self, src, name, headers, include_names):
        return types.SimpleNamespace(source=src, log="")

    def compileProgram(self, prog, options):
        try:
            prog.image = bytes(self.gpu.compile(prog.source))
        except BuildError as error:
            prog.log = str(error)
            raise self.NVRTCError("NVRTC_ERROR_COMPILATION (6)") from error

    def getProgramLog(self, prog):
        return prog.log

    def getPTX(self, prog):
        return prog.image

    getCUBIN = getPTX

    def destroyProgram(self, prog):
        pass


class Runtime:
    def getDeviceProperties(self, device):
        self.gpu.call("wait")
        return {"name": b"Host harness", "totalGlobalMem": self.gpu.free_bytes}

    def driverGetVersion(self):
        return 12020

    def runtimeGetVersion(self):
        return 12090


def cupy_on(gpu):
    def bound(stand_in):
        return type(stand_in.__name__, (stand_in,), {"gpu": gpu})

    def alloc_pinned_memory(size):
        gpu.call("pin", size)
        memory = np.full(size, 0x42, np.uint8)
        gpu.pinned[memory.ctypes.data] = memory
        return memory.data

    cupy = types.ModuleType("cupy")
    cupy.__spec__, cupy.__version__ = importlib.machinery.ModuleSpec("cupy", None), "13.6.0"
    cupy.cuda = types.SimpleNamespace(
        alloc=lambda size: MemoryPointer(gpu, size),
        alloc_pinned_memory=alloc_pinned_memory,
        Device=bound(Device),
        Module=bound(Module),
        Stream=bound(Stream),
        nvrtc=bound(Nvrtc)(),
        runtime=bound(Runtime)(),
    )
    return cupy
