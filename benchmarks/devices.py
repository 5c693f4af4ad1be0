"""The GPU beside the CPU: time per scan, and whether their trajectories agree."""

from __future__ import annotations

import argparse
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from adaptive_odom import Config
from adaptive_odom.compute import DeviceError
from adaptive_odom.compute.cpu import CpuBackend
from adaptive_odom.compute.cuda_device import open_gpu
from adaptive_odom.compute.cuda_library import import_cupy
from benchmarks import report
from benchmarks.accuracy import real_cases
from benchmarks.ours import runs_of
from benchmarks.parts import is_whole
from benchmarks.plan import Plan
from benchmarks.recordings import has_real_data
from benchmarks.speed import PACED_SCANS, SCANS, milliseconds_of, paced_among, timed_sequences
from benchmarks.timing import AS_ON_A_ROBOT, BACK_TO_BACK, Pace, time_in_turns

PAGE = report.PAGE.with_stem("gpu")
DEVICES, EFFORTS = ("cpu", "cuda"), (1, 4)


class Times(NamedTuple):
    median: float
    slowest: float


def times_on(name: str, scans: int, pace: Pace) -> list[tuple[Times, Times]]:
    """Milliseconds on the CPU and on the GPU, for each of the EFFORTS."""
    configs = [Config(device=device, effort=effort) for effort in EFFORTS for device in DEVICES]
    runs = time_in_turns(configs, name, [scans] * len(configs), pace)
    spreads = map(milliseconds_of, runs)
    times = [Times(float(np.median(each)), float(each.max())) for each in spreads]
    return list(zip(times[::2], times[1::2], strict=True))


def speed_table(names: list[str], scans: int, pace: Pace) -> str:
    rows = []
    for name in names:
        (cpu, gpu), (thorough_cpu, thorough_gpu) = times_on(name, scans, pace)
        usual = [cpu.median, gpu.median, cpu.median / gpu.median, cpu.slowest, gpu.slowest]
        rows.append([name, *usual, thorough_cpu.median, thorough_gpu.median])
    columns = ["CPU", "GPU", "CPU / GPU", "Slowest, CPU", "GPU", "`effort` 4, CPU", "GPU"]
    return report.table([f"{pace.title}, median ms", *columns], rows)


def agreement_table(plan: Plan) -> str:
    runs = (runs_of(real_cases(plan), replace(plan, device=device)) for device in DEVICES)
    rows = []
    for cpu, gpu in zip(*runs, strict=True):
        apart = np.linalg.norm((cpu.poses - gpu.poses)[:, :3, 3], axis=1).max()
        errors = [cpu.score.drift, gpu.score.drift, cpu.score.ate, gpu.score.ate]
        rows.append([cpu.case.name, len(cpu.poses), f"{apart:.1g}", *errors])
    columns = ["Farthest apart, m", "Drift, %, CPU", "GPU", "ATE, m, CPU", "GPU"]
    return report.table(["Whole recordings", "Scans", *columns], rows)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.devices", description=__doc__)
    parser.add_argument("--only", nargs="+", default=["*"], metavar="NAME", help="such as 'kitti*'")
    parser.add_argument("--write", action="store_true", help=f"put the tables in {PAGE.name}")
    args = parser.parse_args()
    plan = Plan(tuple(args.only))
    if args.write and not is_whole(plan):
        parser.error("--write needs ADAPTIVE_ODOM_DATA, and all the recordings")
    if not (names := timed_sequences(plan)):
        parser.error("nothing chosen is timed: check --only and ADAPTIVE_ODOM_DATA")

    card, threads = open_gpu().name, CpuBackend().threads
    tables = [
        f"{card} with CuPy {import_cupy().__version__}; {report.machine(threads)}",
        speed_table(names, SCANS, replace(BACK_TO_BACK, cores=threads)),
        speed_table(paced_among(names), PACED_SCANS, replace(AS_ON_A_ROBOT, cores=threads)),
    ]
    if has_real_data() and real_cases(plan):
        tables.append(agreement_table(plan))
    text = "\n".join(tables)
    print(text)
    if args.write:
        report.rewrite(PAGE, "devices", text)


if __name__ == "__main__":
    try:
        main()
    except DeviceError as error:
        sys.exit(f"error: {error}")
