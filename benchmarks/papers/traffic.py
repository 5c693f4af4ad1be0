"""Chebrolu et al.'s ICP claim: among vehicles alpha falls, and the pose holds where Huber's slips.

Run as `python -m benchmarks.papers.traffic`, which also redraws the picture in the docs.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import Array, invert
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.scenes import build_scene
from benchmarks.papers.tables import print_table

SCENES = ("traffic", "motorway_merge")
COLOURS = {"huber": "#d55e00", "rko": "#009e73", "adaptive": "#0072b2"}
PICTURE = Path(__file__).parents[2] / "docs" / "images" / "traffic_kernels.png"


@dataclass(frozen=True)
class Run:
    seconds: Array
    alpha: Array
    position_error: Array


@dataclass(frozen=True)
class Outcome:
    """One kernel on one scene."""

    by_seed: list[Run]
    empty_road: Run  # the first seed without its vehicles

    def summary(self) -> list[str]:
        alphas = (run.alpha for run in (self.empty_road, self.by_seed[0]))
        return [
            *("" if np.isnan(a).all() else f"{a.mean():.2f} ({a.min():.1f})" for a in alphas),
            f"{self.empty_road.position_error[-1]:.2f}",
            ", ".join(f"{run.position_error[-1]:.2f}" for run in self.by_seed),
        ]


def drive(name: str, seed: int, vehicles: bool = True) -> list[tuple[Scan, Array]]:
    scene = build_scene(name, seed)
    if not vehicles:
        scene.world.vehicles = []
    return [scene.scan(number) for number in range(scene.scans)]


def follow(scans: list[tuple[Scan, Array]], kernel: str) -> Run:
    odometry, T_start_world = Odometry(Config(kernel=kernel, device="cpu")), invert(scans[0][1])
    rows = []
    for scan, T_world_sensor in scans:
        estimate = odometry.register(scan.points, scan.stamp, scan.point_times)
        error = np.linalg.norm((estimate.pose - T_start_world @ T_world_sensor)[:3, 3])
        rows.append((scan.stamp - scans[0][0].stamp, estimate.alpha, error))
    return Run(*np.array(rows[1:]).T)


def compare(scene: str, seeds: int) -> dict[str, Outcome]:
    scans = drive(scene, 0, vehicles=False)
    outcomes = {kernel: Outcome([], follow(scans, kernel)) for kernel in COLOURS}
    for seed in range(seeds):
        scans = drive(scene, seed)
        for kernel, outcome in outcomes.items():
            outcome.by_seed.append(follow(scans, kernel))
    return outcomes


def draw(results: dict[str, dict[str, Outcome]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 6), constrained_layout=True)
    figure.suptitle("Solid: among vehicles. Dotted: the same drive on an empty road.")
    grid = figure.subplots(3, len(results), sharex="col", sharey="row", squeeze=False)
    for (scene, outcomes), column in zip(results.items(), grid.T, strict=True):
        of_rko, of_adaptive, errors = column
        for kernel, outcome in outcomes.items():
            lines = ((outcome.by_seed[0], "-", kernel), (outcome.empty_road, ":", ""))
            for run, line, label in lines:
                style = {"color": COLOURS[kernel], "linestyle": line, "label": label}
                errors.semilogy(run.seconds, run.position_error, **style)
                if axes := {"rko": of_rko, "adaptive": of_adaptive}.get(kernel):
                    axes.plot(run.seconds, run.alpha, **style)
        of_rko.set_title(scene)
        errors.set_xlabel("time (s)")
    labels = ("α of rko", "α of adaptive", "position error (m)")
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    grid[2, -1].legend(loc="upper left")
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=90)


def main() -> None:
    parser = argparse.ArgumentParser(description="Kernels among moving vehicles")
    parser.add_argument("--seeds", type=int, default=3, help="the picture shows the first")
    parser.add_argument("--picture", type=Path, default=PICTURE)
    args = parser.parse_args()

    results = {scene: compare(scene, max(args.seeds, 1)) for scene in SCENES}
    print_table(
        "Mean (lowest) α of the first seed, and the last position's error in metres",
        ["Scene", "Kernel", "α, empty", "α, vehicles", "Error, empty", "Error, vehicles, by seed"],
        (
            [f"`{scene}`", f"`{kernel}`", *outcome.summary()]
            for scene, outcomes in results.items()
            for kernel, outcome in outcomes.items()
        ),
    )
    draw(results, args.picture)
    print(f"\nwrote {args.picture}")


if __name__ == "__main__":
    main()
