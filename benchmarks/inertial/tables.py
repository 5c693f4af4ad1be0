"""One table for each promise about aiding."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from adaptive_odom import Config, Estimate, Odometry
from adaptive_odom.estimator.fusion.rotations import rotation_vectors
from adaptive_odom.evaluation.metrics import absolute_error, kitti_errors
from adaptive_odom.geometry import Array, invert
from adaptive_odom.simulation.inertial import Imu
from benchmarks.inertial import cases, peers
from benchmarks.inertial.runs import Run, no_samples, tracked, unaided
from benchmarks.report import table, verdict
from benchmarks.uncertainty import nees, step_errors

CONFIG = Config(threads=1, device="cpu")
KITTI_LAG = 0.065  # seconds
TIMED_SCENES = ("street", "swung_hall", "corridor")


def real_motions(seeds: Iterable[int], with_peers: bool) -> str:
    rows = []
    for name in cases.REAL_MOTIONS:
        runs = [cases.real_motion(name, seed) for seed in seeds]
        aided = [_track(run) for run in runs]
        ours = max(_ate(estimates, run) for estimates, run in zip(aided, runs, strict=True))
        alone = max(_ate(_track(unaided(run)), run) for run in runs)
        theirs = [
            max(
                _peer_ate(peer, f"{name} {seed}", run)
                for seed, run in zip(seeds, runs, strict=True)
            )
            if with_peers
            else np.nan
            for peer in peers.PEERS
        ]
        honesty = float(np.mean([_nees(*pair) for pair in zip(aided, runs, strict=True)]))
        half_the_best = min((ate / 2 for ate in theirs if not np.isnan(ate)), default=np.inf)
        met = ours <= (1.0 if "ceiling" in name else min(0.03, half_the_best))
        rows.append([name, ours, alone, *theirs, honesty, verdict(met)])
    return table(["ATE, m", "With IMU", "Without", *peers.PEERS, "NEES", "Target"], rows)


def vibration(seeds: Iterable[int]) -> str:
    rows = []
    for name in ("street", "swung_hall"):
        runs = [cases.shaken(name, seed) for seed in seeds]
        aided = max(_attitude_error(_track(run), run) for run in runs)
        alone = max(_attitude_error(_track(unaided(run)), run) for run in runs)
        rows.append([name, aided, alone, verdict(aided < 0.3)])
    return table(["RMS attitude error, degrees", "With IMU", "Without", "Target: 0.3"], rows)


def kitti() -> str:
    whole, rows = cases.kitti_00(), []
    for label, chosen in [("All", slice(None))] + [
        (f"Every third from {first}", slice(first, None, 3)) for first in range(3)
    ]:
        run = replace(whole, scans=whole.scans[chosen], reference=whole.reference[chosen])
        aided, alone = _track(run), _track(unaided(run))
        offset = float(np.median([e.imu.clock_offset for e in aided if e.imu]))
        drift, drift_alone = _drift(aided, run), _drift(alone, run)
        bound = 1.1 * rows[0][1] if rows else drift_alone
        met = drift <= bound and abs(offset - KITTI_LAG) <= 0.01
        figures = drift, drift_alone, _ate(aided, run), _ate(alone, run), 1000 * offset
        rows.append([label, *figures, 100 * _used(aided), verdict(met)])
    header = [
        "Scans",
        "Drift, %",
        "Without",
        "ATE, m",
        "Without",
        "Offset, ms",
        "Used, %",
        "Target",
    ]
    return table(header, rows)


def tunnel(seeds: Iterable[int]) -> str:
    runs, rows = [cases.bare_tunnel(seed) for seed in seeds], []
    for label, imu, wheels in [
        ("Neither", False, False),
        ("IMU", True, False),
        ("Wheels", False, True),
        ("Both", True, True),
    ]:
        errors = []
        for run in runs:
            given = replace(run, imu=run.imu if imu else no_samples())
            last = _track(replace(given, wheels=run.wheels if wheels else no_samples()))[-1]
            off = (invert(last.pose) @ invert(run.reference[0]) @ run.reference[-1])[:3, 3]
            errors.append(100 * float(np.linalg.norm(off)) / (cases.BARE[1] - cases.BARE[0]))
        rows.append([label, max(errors), verdict(max(errors) <= 1) if wheels else ""])
    return table(["Aided by", "Error at the end, % of 200 m", "Target: 1"], rows)


def scenes(names: Iterable[str], seeds: Iterable[int]) -> str:
    rows = []
    for name in names:
        runs = [cases.simulated(name, seed) for seed in seeds]
        imu, both, alone = (
            [(_track(choose(run)), run) for run in runs]
            for choose in (lambda run: replace(run, wheels=no_samples()), lambda run: run, unaided)
        )
        errors = [
            1000 * float(np.mean([_ate(*pair) for pair in way])) for way in (alone, imu, both)
        ]
        honesty = [float(np.mean([_nees(*pair) for pair in way])) for way in (alone, imu, both)]
        harmless = max(errors[1:]) <= 1.1 * errors[0]
        honest = all(0.3 <= value <= 3 for value in honesty[1:])
        rows.append([name, *errors, verdict(harmless), *honesty, verdict(honest)])
    ways = ["Unaided", "IMU", "IMU, wheels"]
    return table(["ATE, mm, and NEES", *ways, "Target: ≤ 1.1 times", *ways, "Target: 0.3-3"], rows)


def cost() -> str:
    """CPU time, samples included. The runs take turns scan by scan, so that load hits all alike."""
    rows = []
    for name in TIMED_SCENES:
        run = cases.simulated(name)
        ways = [
            tracked(way, CONFIG) for way in (unaided(run), replace(run, wheels=no_samples()), run)
        ]
        seconds = np.array([[_seconds_for(way) for way in ways] for _ in run.scans])
        alone, *aided = 1000 * seconds[2:].mean(axis=0)  # past the first step's search
        added = [100 * (value / alone - 1) for value in aided]
        rows.append([name, alone, *added, verdict(max(added) <= 25)])
    header = ["Scene", "Unaided, ms", "IMU adds, %", "IMU and wheels add, %", "Target: 25"]
    return table(header, rows) + "\n" + _cost_per_sample()


def _cost_per_sample() -> str:
    run, odometry = cases.simulated("street", imu=Imu(rate=400.0)), Odometry(CONFIG)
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


def _seconds_for(estimates: Iterable[Estimate]) -> float:
    began = time.process_time()
    next(iter(estimates))
    return time.process_time() - began


def _track(run: Run) -> list[Estimate]:
    return list(tracked(run, CONFIG))


def _paired(estimates: list[Estimate], run: Run) -> tuple[Array, Array]:
    known = np.isfinite(run.reference).all(axis=(1, 2))
    return np.array([estimate.pose for estimate in estimates])[known], run.reference[known]


def _ate(estimates: list[Estimate], run: Run) -> float:
    return absolute_error(*_paired(estimates, run))


def _drift(estimates: list[Estimate], run: Run) -> float:
    return kitti_errors(*_paired(estimates, run))[0]


def _used(estimates: list[Estimate]) -> float:
    return float(np.mean([bool(estimate.imu and estimate.imu.used) for estimate in estimates]))


def _nees(estimates: list[Estimate], run: Run) -> float:
    claims = np.array([estimate.covariance for estimate in estimates[1:]])
    return float(nees(step_errors(*_paired(estimates, run)), claims).mean())


def _attitude_error(estimates: list[Estimate], run: Run) -> float:
    ours, true = ((invert(path[0]) @ path)[:, :3, :3] for path in _paired(estimates, run))
    turns = rotation_vectors(true.transpose(0, 2, 1) @ ours)
    return float(np.degrees(np.sqrt(np.square(turns).sum(axis=1).mean())))


def _peer_ate(peer: str, name: str, run: Run) -> float:
    """In the best of its settings. Infinite if it follows under half of the scans in each."""
    errors = [np.inf]
    for setting in peers.PEERS[peer]:
        stamps, poses = peers.track_of(peer, setting, name, run)
        if 2 * len(poses) > len(run.scans) and np.isfinite(poses).all():
            errors.append(absolute_error(poses, peers.reference_at(run, stamps)))
    return min(errors)
