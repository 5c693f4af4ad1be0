"""The optimiser on `kitti-00`'s graph: against GTSAM, and with false loops put in."""

from __future__ import annotations

import copy
import math

import numpy as np

from adaptive_odom import Config
from adaptive_odom.geometry import Array, invert, se3_exp
from adaptive_odom.mapping.loops.pose_graph import Edge, optimise
from adaptive_odom.robust import make_kernel
from benchmarks.mapping.loops import Closed, closed
from benchmarks.report import table, verdict

KERNELS = ("l2", "huber", "cauchy", "geman_mcclure", "gnc", "rko", "srko", "adaptive")
KINDS = ("anywhere", "near", "in a row")
SEEDS = range(3)
MOST_RISE = 10.0  # percent


def gtsam() -> str:
    import gtsam as peer

    graph = closed("kitti-00").mapper.graph
    ours = optimise(graph.odometry, graph.steps, graph.loops, make_kernel(Config(kernel="l2")))
    factors, start = peer.NonlinearFactorGraph(), peer.Values()
    factors.add(peer.NonlinearEqualityPose3(0, peer.Pose3(graph.odometry[0])))
    for edge in graph.steps + graph.loops:
        whitening = np.roll(edge.whitening, 3, axis=1)  # it puts the rotation first
        noise = peer.noiseModel.Gaussian.Information(whitening.T @ whitening)
        step = peer.Pose3(edge.T_first_second)
        factors.add(peer.BetweenFactorPose3(edge.first, edge.second, step, noise))
    for index, pose in enumerate(graph.odometry):
        start.insert(index, peer.Pose3(pose))
    settings = peer.LevenbergMarquardtParams()
    settings.setRelativeErrorTol(1e-12)
    settings.setAbsoluteErrorTol(1e-12)
    result = peer.LevenbergMarquardtOptimizer(factors, start, settings).optimize()
    theirs = np.array([result.atPose3(index).matrix() for index in range(len(graph))])
    moved, apart = (
        float(np.linalg.norm((poses - theirs)[:, :3, 3], axis=1).max())
        for poses in (graph.odometry, ours.poses)
    )
    header = ("Places", "Loops", "Largest correction, m", "Farthest from GTSAM, mm", "Target: 10")
    return table(
        header, [(len(graph), len(graph.loops), moved, 1000 * apart, verdict(apart < 0.01))]
    )


def false_loops() -> str:
    """The median (and worst) ATE over the seeds. Each solve starts from the odometry."""
    run, rows = closed("kitti-00"), []
    graph = run.mapper.graph
    for kernel in KERNELS:
        clean = _error(run, graph.loops, kernel)
        errors = [
            [_error(run, _spoiled(run, kind, seed), kernel) for seed in SEEDS] for kind in KINDS
        ]
        rise = 100 * (float(np.max(errors)) / clean - 1)
        cells = (f"{np.median(row):.2f} ({max(row):.2f})" for row in errors)
        met = verdict(rise <= MOST_RISE) if kernel == "adaptive" else ""
        rows.append((f"`{kernel}`", f"{clean:.2f}", *cells, f"{rise:.0f}", met))
    return table(
        ("Kernel", "None false", *map(str.capitalize, KINDS), "Worst rise, %", "Target: 10"), rows
    )


def _spoiled(run: Closed, kind: str, seed: int) -> list[Edge]:
    """The loops, with a third of them replaced."""
    graph, rng = run.mapper.graph, np.random.default_rng(seed)
    loops, shared = list(graph.loops), _slip(rng)
    chosen = np.sort(rng.choice(len(loops), math.ceil(len(loops) / 3), replace=False))
    for rank, index in enumerate(chosen):
        loop = loops[index]
        if kind == "anywhere":  # two places that have nothing to do with each other
            first, second = sorted(rng.choice(len(graph), 2, replace=False).tolist())
            loops[index] = loop._replace(first=first, second=second)
        elif kind == "near":  # the right places, and a registration that slipped
            loops[index] = loop._replace(T_first_second=loop.T_first_second @ _slip(rng))
        else:  # one street taken for another: consecutive loops that agree with each other
            if rank == 0:
                starts = np.sort(rng.choice(len(graph) - 2 * len(chosen), 2)) + np.array(
                    [0, len(chosen)]
                )
                mistake = graph.poses[starts[0]] @ shared @ invert(graph.poses[starts[1]])
            first, second = (starts + rank).tolist()
            relative = invert(graph.poses[first]) @ mistake @ graph.poses[second]
            loops[index] = Edge(first, second, relative, loop.whitening)
    return loops


def _slip(rng: np.random.Generator) -> Array:
    """By 2 to 10 m, and by about 5 degrees."""
    shift = rng.uniform(2, 10) * np.exp(1j * rng.uniform(0, math.tau))
    return se3_exp(np.array([shift.real, shift.imag, 0, 0, 0, rng.normal(0, 0.09)]))


def _error(run: Closed, loops: list[Edge], kernel: str) -> float:
    mapper = copy.copy(run.mapper)
    graph = mapper.graph = copy.copy(mapper.graph)
    optimum = optimise(graph.odometry, graph.steps, loops, make_kernel(Config(kernel=kernel)))
    graph.poses = optimum.poses
    return run.drive.error(mapper.corrections() @ run.drive.poses)
