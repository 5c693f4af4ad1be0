"""`doctor`: what is installed and whether the GPU works, in a form to paste into a bug report."""

from __future__ import annotations

import argparse
import importlib.metadata
import importlib.util
import os
import platform
import re
import time
from collections.abc import Callable

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.compute import DeviceError
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.compute.cuda_compiler import Compiler
from adaptive_odom.compute.cuda_device import open_gpu
from adaptive_odom.compute.cuda_library import as_device_error, has_cupy, has_driver, import_cupy
from adaptive_odom.compute.cuda_source import routines
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.simulation import simulate

SCENE, SCANS = "beams_64", 20
STARTING_SCANS = 2  # these find the first velocity, and take longer than the rest
TOLERANCE = 1e-3  # metres and radians


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--compile",
        metavar="ARCH",
        help="only compile the routines for this architecture, such as sm_87; needs no GPU",
    )


def main(args: argparse.Namespace) -> int:
    if args.compile is not None:
        return _compile(args.compile)
    _show("adaptive_odom", _own_version)
    _show("System", _system)
    _show("ROS", _ros)
    cpu_works = _show("CPU", lambda: f"routines built, {CpuBackend().threads} threads by default")
    _show("Driver", _driver)
    if not (has_driver() or has_cupy()):
        _show("CuPy", lambda: "not installed; only a GPU needs it")
    elif _show("CuPy", _cupy):
        _show("NVRTC", _nvrtc)
    gpu_works = has_driver() and has_cupy() and _show("GPU", _gpu)
    if cpu_works and gpu_works:
        gpu_works = _show("Parity", _parity_and_timing)
    elif cpu_works:
        _show("Timing", lambda: _drive("cpu", _scans())[1])
    if cpu_works:
        _show("device: auto", lambda: Odometry().device_note)
    # Having no GPU, or no wish to use it, is not a fault.
    return 0 if cpu_works and (gpu_works or not (has_driver() and has_cupy())) else 1


def _show(topic: str, describe: Callable[[], str]) -> bool:
    """Print one finding at once, in case the next takes the process down."""
    try:
        text, works = describe(), True
    except DeviceError as error:
        text, works = str(error), False
    print(f"{topic:<15}" + text.replace("\n", "\n" + " " * 15), flush=True)
    return works


def _compile(architecture: str) -> int:
    match = re.fullmatch(r"sm_(\d+)", architecture)
    if not match:
        raise ValueError(f"--compile takes an architecture such as sm_87, not '{architecture}'")
    compiler = Compiler()
    if int(match[1]) not in compiler.capabilities:
        known = ", ".join(f"sm_{capability}" for capability in compiler.capabilities)
        raise ValueError(f"NVRTC {compiler.version} compiles for {known}, not for {architecture}")
    compiled = compiler.compile(architecture)
    print(
        f"NVRTC {compiler.version} compiled {len(routines())} routines for {architecture} "
        f"into {len(compiled.image):,} bytes, with {'' if compiled.warnings else 'no '}warnings"
    )
    if compiled.warnings:
        print(compiled.warnings)
    return 0


def _own_version() -> str:
    try:
        return importlib.metadata.version("adaptive_odom")
    except importlib.metadata.PackageNotFoundError:
        return "not installed, running from the source folder"


def _system() -> str:
    return f"{platform.platform()}, Python {platform.python_version()}, NumPy {np.__version__}"


def _ros() -> str:
    if not importlib.util.find_spec("rclpy"):
        return "rclpy was not found: source a ROS 2 installation for the node; `run` needs none"
    optional = ("tf2_msgs", "sensor_msgs_py")
    missing = [name for name in optional if not importlib.util.find_spec(name)]
    return (
        f"{os.environ.get('ROS_DISTRO') or 'rclpy of an unnamed distribution'}, "
        f"{os.environ.get('RMW_IMPLEMENTATION') or 'default middleware'}, "
        f"domain {os.environ.get('ROS_DOMAIN_ID') or 0}"
        + "".join(f", no {name}" for name in missing)
    )


def _cuda_version(number: int) -> str:
    return f"CUDA {number // 1000}.{number % 1000 // 10}"


def _driver() -> str:
    if not has_driver():
        return "no NVIDIA driver was found; the CPU needs none"
    try:
        runtime = import_cupy().cuda.runtime
    except DeviceError:  # the next line of the report says why
        return "found"
    with as_device_error("asking the driver"):
        return f"supports {_cuda_version(runtime.driverGetVersion())}"


def _cupy() -> str:
    cupy = import_cupy()
    with as_device_error("asking CuPy"):
        return f"{cupy.__version__}, for {_cuda_version(cupy.cuda.runtime.runtimeGetVersion())}"


def _nvrtc() -> str:
    compiler = Compiler()
    return f"{compiler.version}, sm_{compiler.capabilities[0]} to sm_{compiler.capabilities[-1]}"


def _gpu() -> str:
    gpu = open_gpu()
    size = f"{gpu.memory_bytes / 2**30:.1f} GiB"
    return f"{gpu.name}, sm_{gpu.capability}, {size}, routines compiled for {gpu.target}"


def _scans() -> list[Scan]:
    return [scan for scan, _ in simulate(SCENE, scans=SCANS)]


def _parity_and_timing() -> str:
    scans = _scans()
    gpu_poses, gpu_timing = _drive("cuda", scans)
    cpu_poses, cpu_timing = _drive("cpu", scans)
    apart = np.abs(gpu_poses - cpu_poses)
    shift, turn = apart[:, :3, 3].max(), apart[:, :3, :3].max()
    agree = shift <= TOLERANCE and turn <= TOLERANCE
    report = (
        f"{'passed' if agree else 'FAILED'}: at most {shift:.1e} m and {turn:.1e} rad from the CPU "
        f"over {len(scans)} simulated scans\n"
        f"{gpu_timing}\n{cpu_timing}"
    )
    if not agree:
        raise DeviceError(report)
    return report


def _drive(device: str, scans: list[Scan]) -> tuple[Array, str]:
    """At the sensor's rate: between scans, caches go cold, threads sleep and clocks slow down."""
    odometry, poses, seconds = Odometry(Config(device=device)), [], []
    clock_offset = time.perf_counter() - scans[0].stamp
    for scan in scans:
        time.sleep(max(scan.stamp + clock_offset - time.perf_counter(), 0.0))
        began = time.perf_counter()
        poses.append(odometry.register(scan.points, scan.stamp, scan.point_times).pose)
        seconds.append(time.perf_counter() - began)
    if odometry.device != device:
        raise DeviceError(f"FAILED: {odometry.device_note}")
    steady = 1e3 * np.array(seconds[STARTING_SCANS:])
    rate = (len(scans) - 1) / (scans[-1].stamp - scans[0].stamp)
    timing = (
        f"{device}: {np.median(steady):.1f} ms a scan in the median, {steady.max():.1f} at most, "
        f"with {len(scans[0].points):,} points at {rate:.0f} Hz"
    )
    return np.array(poses), timing
