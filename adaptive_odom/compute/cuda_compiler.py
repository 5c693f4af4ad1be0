"""Compiles the routines through CuPy's binding of NVRTC, which needs no GPU.

`cupy.RawModule` would add -ftz=true, and in CuPy 13 it wants a CUDA toolkit and a writable home.
"""

from __future__ import annotations

import ctypes
import importlib.util
from pathlib import Path
from typing import Any, NamedTuple

from adaptive_odom.compute.backend import DeviceError
from adaptive_odom.compute.cuda_library import INSTALL, as_device_error, import_cupy, one_line
from adaptive_odom.compute.cuda_source import OPTIONS, source

OLDEST_CAPABILITY = 60  # the first that adds doubles atomically


class Compiled(NamedTuple):
    image: bytes  # what the driver loads: machine code for sm_XX, PTX for compute_XX
    ptx: str
    warnings: str


class Compiler:
    def __init__(self) -> None:
        cuda = import_cupy().cuda
        with as_device_error("loading NVRTC"):
            self._nvrtc = cuda.nvrtc
            self.version = ".".join(map(str, _load_nvrtc(cuda)))
            known = self._nvrtc.getSupportedArchs()
        self.capabilities: list[int] = sorted(c for c in known if c >= OLDEST_CAPABILITY)

    def target_for(self, capability: int) -> str:
        """Machine code if NVRTC knows the GPU; for a newer one, PTX that its driver finishes."""
        if capability in self.capabilities:
            return f"sm_{capability}"
        if older := [known for known in self.capabilities if known < capability]:
            return f"compute_{older[-1]}"
        if capability < OLDEST_CAPABILITY:
            raise DeviceError(
                f"an sm_{capability} GPU is too old: use sm_{OLDEST_CAPABILITY} or up"
            )
        raise DeviceError(
            f"NVRTC {self.version} has dropped sm_{capability}: take the cuda12 extra"
        )

    def compile(self, target: str, *more_options: str) -> Compiled:
        nvrtc = self._nvrtc
        with as_device_error(f"compiling for {target} with NVRTC {self.version}"):
            program = nvrtc.createProgram(source(), "routines.cu", (), ())
            try:
                options = (*OPTIONS, f"--gpu-architecture={target}", *more_options)
                nvrtc.compileProgram(program, options)
                ptx = nvrtc.getPTX(program)
                image = nvrtc.getCUBIN(program) if target.startswith("sm_") else ptx
                return Compiled(image, ptx.decode(), nvrtc.getProgramLog(program).strip())
            except nvrtc.NVRTCError as error:  # says no more than that it failed
                raise RuntimeError(nvrtc.getProgramLog(program) or error) from error
            finally:
                nvrtc.destroyProgram(program)


def _load_nvrtc(cuda: Any) -> Any:
    """Returns its version. CuPy 13 finds a wheel's library only once that has been loaded."""
    try:
        return cuda.nvrtc.getVersion()
    except Exception as error:
        name = f"libnvrtc.so.{cuda.runtime.runtimeGetVersion() // 1000}"
        wheels = importlib.util.find_spec("nvidia")
        for folder in (wheels.submodule_search_locations or ()) if wheels else ():
            for library in Path(folder).glob(f"*/lib/{name}"):
                # NVRTC opens the built-ins by name, and not every wheel tells it where they are.
                for part in (*library.parent.glob("libnvrtc-builtins.so.*"), library):
                    ctypes.CDLL(str(part))
                return cuda.nvrtc.getVersion()
        raise DeviceError(f"NVRTC does not load ({one_line(error)}): {INSTALL}") from error
