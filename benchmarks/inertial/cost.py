"""The CPU time that an IMU and wheels add."""

from __future__ import annotations

import time

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.simulation.inertial import Imu
from benchmarks.inertial import cases
from benchmarks.inertial.trials import BOTH, IMU, NEITHER
from benchmarks.plan import Plan
from benchmarks.replay import steps
from benchmarks.report import table, verdict

SETTINGS = {"threads": 1, "device": "cpu"}
TIMED_SCENES = ("street", "swung_hall", "corridor")


def cost(plan: Plan) -> str:
    """Samples included. The runs take turns scan by scan, so that load hits all alike."""
    rows = []
    for name in plan.among(TIMED_SCENES):
        run = cases.simulated(name)
        ways = [steps(run.inputs, SETTINGS, run.aids(aids)) for aids in (NEITHER, IMU, BOTH)]
        seconds = np.array([[taken for _, taken in turn] for turn in zip(*ways, strict=True)])
        alone, *aided = 1000 * seconds[2:].mean(axis=0)  # past the first step's search
        added = [100 * (value / alone - 1) for value in aided]
        rows.append([name, alone, *added, verdict(max(added) <= 25)])
    header = ["Scene", "Unaided, ms", "IMU adds, %", "IMU and wheels add, %", "Target: 25"]
    return table(header, rows) + "\n" + _cost_per_sample()


def _cost_per_sample() -> str:
    run, odometry = cases.simulated("street", imu=Imu(rate=400.0)), Odometry(Config(**SETTINGS))
    early = run.imu[:, 0] < run.scans[20].stamp
    for row in run.imu[early]:
        odometry.add_imu(row[0], row[1:4], row[4:])
    for scan in run.scans[:20]:
        odometry.register(scan.points, scan.stamp, scan.point_times)
    ahead, began = odometry.propagator(), time.process_time()
    assert ahead is not None
    for row in run.imu[~early]:
        odometry.add_imu(row[0], row[1:4], row[4:])
        ahead.advance(row[0], row[1:4], row[4:])
    micros = 1e6 * (time.process_time() - began) / int((~early).sum())
    return f"`add_imu` and a propagator's `advance` take {micros:.0f} µs a sample together.\n"
