"""Whether the published covariance and status tell the truth."""

from __future__ import annotations

import numpy as np
from scipy.spatial.transform import Rotation

from adaptive_odom import Status
from adaptive_odom.evaluation.metrics import segment_error
from adaptive_odom.geometry import Array
from adaptive_odom.simulation.indoors import BARE_TUNNEL
from adaptive_odom.simulation.scenes import build_scene
from benchmarks.ours import TRACK_KEPT, Case, poses_of, runs_of, track
from benchmarks.plan import Plan
from benchmarks.recordings import SEGMENT
from benchmarks.report import table, verdict
from benchmarks.sequences import SIMULATED, load


def step_errors(poses: Array, reference: Array) -> Array:
    """(N - 1, 6) errors of the steps, position then rotation, along the odometry frame's axes."""
    ours, true = (np.linalg.inv(path[:-1]) @ path[1:] for path in (poses, reference))
    shift = ours[:, :3, 3] - true[:, :3, 3]
    turn = Rotation.from_matrix(ours[:, :3, :3] @ true[:, :3, :3].transpose(0, 2, 1)).as_rotvec()
    return np.hstack([np.einsum("nij,nj->ni", poses[:-1, :3, :3], part) for part in (shift, turn)])


def nees(errors: Array, covariances: Array) -> Array:
    """Each row's normalised error squared, per degree of freedom."""
    weighted = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.mean(errors * weighted, axis=1)


def covariance(plan: Plan) -> str:
    rows = []
    for name in plan.among(SIMULATED):
        runs = runs_of((Case(name, seed) for seed in plan.seeds), plan)
        errors = np.concatenate([step_errors(run.poses, run.reference) for run in runs])
        claims = np.concatenate([run.covariances[1:] for run in runs])
        whole = nees(errors, claims)
        position = nees(errors[:, :3], claims[:, :3, :3]).mean()
        rotation = nees(errors[:, 3:], claims[:, 3:, 3:]).mean()
        met = "exempt" if name == "tunnel" else verdict(0.3 <= whole.mean() <= 3)
        rows.append([name, whole.mean(), np.median(whole), position, rotation, met])
    header = ["Scene", "Mean", "Median", "Position alone", "Rotation alone", "Target: mean 0.3-3"]
    return table(header, rows)


def tunnel(plan: Plan) -> str:
    flagged, false, angle, seeing, first, last, across, coasting, after = np.transpose(
        [_in_tunnel(plan, seed) for seed in plan.seeds]
    )
    checks = [
        ("Blind scans reported `degenerate`, %", flagged, "≥ 90", flagged >= 90),
        ("Scans among features so reported, %", false, "≤ 10", false <= 10),
        ("Reported blind axis off the tunnel's, degrees", angle, "≤ 5", angle <= 5),
        ("σ along the tunnel among features, mm", seeing, "", None),
        ("σ along it at the first blind scan, mm", first, "above that", first > seeing),
        ("σ along it at the last blind scan, mm", last, "above that", last > first),
        (
            "σ across it at the last blind scan, mm",
            across,
            "≤ a tenth of that",
            across <= last / 10,
        ),
        ("Error of the distance coasted, %", coasting, "≤ 10", coasting <= 10),
        ("Error over 10 m once features return, %", after, "≤ 3", after <= TRACK_KEPT),
    ]
    rows = [
        [label, *values, target, "" if met is None else verdict(met.all())]
        for label, values, target, met in checks
    ]
    return table(["Measure", *(f"Seed {seed}" for seed in plan.seeds), "Target", ""], rows)


def _in_tunnel(plan: Plan, seed: int) -> list[float]:
    sequence = load("tunnel", seed)
    estimates, reference = track(sequence.scans, plan.config), sequence.reference
    poses, x = poses_of(estimates), reference[:, 0, 3]
    reach = build_scene("tunnel", seed).sensor.max_range + 2  # and the travel within a sweep
    blind = np.flatnonzero((x > BARE_TUNNEL[0] + reach) & (x < BARE_TUNNEL[1] - reach))
    before, after = np.flatnonzero(x < BARE_TUNNEL[0])[1:], np.flatnonzero(x > BARE_TUNNEL[1])
    degenerate = np.array([estimate.status == Status.DEGENERATE for estimate in estimates])

    def sigma(scan: int, world_axis: int) -> float:
        direction = poses[scan, :3, :3] @ reference[scan, world_axis, :3]
        return 1000 * float(np.sqrt(direction @ estimates[scan].covariance[:3, :3] @ direction))

    def degrees_off(scan: int) -> float:
        cosines = estimates[scan].blind_axes[:, :3] @ reference[scan, 0, :3]
        return float(np.degrees(np.arccos(min(np.abs(cosines).max(initial=0), 1))))

    coasted, true = (
        np.linalg.norm(path[blind[-1], :3, 3] - path[blind[0], :3, 3])
        for path in (poses, reference)
    )
    return [
        100 * degenerate[blind].mean(),
        100 * degenerate[np.concatenate([before, after])].mean(),
        float(np.median([degrees_off(scan) for scan in blind.tolist()])),
        float(np.median([sigma(scan, 0) for scan in before])),
        sigma(blind[0], 0),
        sigma(blind[-1], 0),
        sigma(blind[-1], 1),
        100 * abs(float(coasted / true) - 1),
        segment_error(poses[after], reference[after], SEGMENT),
    ]
