"""Real CuPy and NVRTC, as far as they go without a GPU."""

import contextlib
import ctypes
import functools
import inspect
import re

import pytest
from cuda_harness import cupy_stand_in
from cuda_harness.device import HostGpu

from adaptive_odom.cli.main import main
from adaptive_odom.compute import DeviceError, cuda_compiler
from adaptive_odom.compute.cuda import CudaBackend
from adaptive_odom.compute.cuda_compiler import Compiler
from adaptive_odom.compute.cuda_device import Gpu
from adaptive_odom.compute.cuda_library import has_driver
from adaptive_odom.compute.cuda_source import routines, source
from adaptive_odom.compute.layout import TYPES
from adaptive_odom.estimator.devices.self_check import results_on

pytestmark = pytest.mark.usefixtures("cupy")


@functools.cache
def compiled_for(target):
    return Compiler().compile(target)


def signatures_in(ptx):
    """For each entry point, the bytes of each parameter and the most threads of a block."""
    found = {}
    for name, parameters, threads in re.findall(
        r"\.entry (\w+)\((.*?)\)\s*\.maxntid (\d+)", ptx, re.S
    ):
        declared = re.findall(r"\.[bsuf](\d+) \w+(?:\[(\d+)\])?", parameters)
        found[name] = tuple(int(bits) // 8 * int(n or 1) for bits, n in declared), int(threads)
    return found


@pytest.mark.parametrize("capability", [72, 75, 87, 89, 120])
def test_the_routines_compile_without_a_warning_and_round_as_the_cpu_does(capability):
    if capability < 75 and Compiler().version.startswith("13."):
        pytest.skip("CUDA 13 has dropped this architecture")
    compiled = compiled_for(f"sm_{capability}")
    # NVRTC 12.8 and 12.9 say this of any source, and have no switch for it.
    notice = r"nvrtc: warning: Architectures prior to '<compute/sm>_75' are deprecated.*"
    assert re.sub(notice, "", compiled.warnings) == ""
    assert compiled.image.startswith(b"\x7fELF")
    # An add or a multiply that names no rounding may be fused later, by the assembler.
    arithmetic = set(
        re.findall(r"\s((?:add|sub|mul|div|rcp|sqrt|fma|mad)\.\S*f\d\d)\s", compiled.ptx)
    )
    assert "mul.rn.f32" in arithmetic
    assert [
        name for name in arithmetic if not re.fullmatch(r"(?!fma|mad)\w+\.rn\.f\d\d", name)
    ] == []
    assert not re.search(r"\.ftz|\.approx", compiled.ptx)


@pytest.mark.parametrize("target", ["sm_87", "sm_120"])
def test_no_routine_spills_or_needs_more_than_256_bytes_of_stack(target):
    """A driver reserves the largest stack for every thread that the GPU can hold."""
    report = Compiler().compile(target, "--ptxas-options=--verbose").warnings
    usage = r"launch_(\w+)\n.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill"
    found = {name: list(map(int, sizes)) for name, *sizes in re.findall(usage, report)}
    assert set(found) == {routine.name for routine in routines()}
    assert {name: used for name, used in found.items() if used[0] > 256 or any(used[1:])} == {}


def test_each_launch_fits_the_signature_that_nvrtc_compiled(harness):
    signatures = signatures_in(compiled_for("sm_87").ptx)
    with harness() as gpu:
        results_on(CudaBackend())
    launches = {(c.function, (c.parameters, c.threads)) for c in gpu.calls if c.kind == "launch"}
    assert launches == set(signatures.items())


def test_python_lays_out_every_struct_as_nvrtc_does(monkeypatch):
    """A probe has NVRTC write each size and offset into a comment of the PTX."""
    expected, probes = [], []
    for name, struct in TYPES.items():
        if issubclass(struct, ctypes.Structure) and f"struct {name} " in source():  # not the host's
            expected.append(ctypes.sizeof(struct))
            probes.append(f"sizeof({name})")
            for member, _ in struct._fields_:
                expected += [getattr(struct, member).offset, getattr(struct, member).size]
                probes.append(f"(char*)&(({name}*)0)->{member} - (char*)0")
                probes.append(f"sizeof({name}::{member})")
    comments = "".join(f'asm volatile("// layout %0" :: "n"((int)({p})));\n' for p in probes)
    probe = f"__global__ void probe() {{\n{comments}}}\n"
    monkeypatch.setattr(cuda_compiler, "source", lambda: source() + probe)
    ptx = Compiler().compile("compute_87").ptx
    assert len(expected) > 100
    assert list(map(int, re.findall(r"// layout (\d+)", ptx))) == expected


def test_a_gpu_newer_than_nvrtc_gets_ptx():
    compiler = Compiler()
    target = compiler.target_for(990)
    assert target == f"compute_{compiler.capabilities[-1]}"
    assert len(signatures_in(compiler.compile(target).image.decode())) == len(routines())


def test_a_compile_error_names_the_file_and_the_line(monkeypatch):
    broken = source().replace("__syncthreads", "__synchronise")
    monkeypatch.setattr(cuda_compiler, "source", lambda: broken)
    with pytest.raises(DeviceError, match=r"cuda\.cu\(\d+\).*__synchronise"):
        Compiler().compile("sm_87")


def test_cupy_with_an_unusable_driver_gives_the_cause_and_the_remedy(monkeypatch):
    if has_driver():
        pytest.skip("this machine has a driver")
    monkeypatch.setattr("adaptive_odom.compute.cuda_library.DRIVER_LIBRARY", "libc.so.6")
    with pytest.raises(DeviceError, match=r"cudaErrorInsufficientDriver.*update the NVIDIA driver"):
        Gpu()


def test_doctor_compiles_without_a_gpu(capsys):
    assert main(["doctor", "--compile", "sm_87"]) == 0
    assert re.search(r"routines for sm_87 .* no warnings", capsys.readouterr().out)
    assert main(["doctor", "--compile", "sm_12"]) == 1
    assert re.search(r"compiles for .*sm_87.*, not for sm_12", capsys.readouterr().err)


def parameter_names(function):
    return [name for name in inspect.signature(function).parameters if name != "self"]


def test_the_stand_in_offers_nothing_that_cupy_does_not(cupy):
    stand_in = vars(cupy_stand_in.cupy_on(HostGpu()).cuda)
    stand_in |= {name: getattr(cupy_stand_in, name) for name in ("MemoryPointer", "Function")}
    for name, imitation in stand_in.items():
        real = getattr(cupy.cuda, name)
        for member, method in inspect.getmembers(imitation, inspect.isroutine):
            if not member.startswith("_"):
                original = getattr(real, member)
                with contextlib.suppress(ValueError):  # Cython does not tell every signature
                    assert parameter_names(method) == parameter_names(original), member
