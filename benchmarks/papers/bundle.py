"""Chebrolu et al.'s bundle adjustment: accuracy and the basin of convergence, by kernel.

Run as `python -m benchmarks.papers.bundle`.
"""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array
from benchmarks.papers.bundle_scene import camera_errors, disturbed, survey
from benchmarks.papers.tables import print_table
from examples.bundle_adjustment import Bundle, adjust

KERNELS: dict[str, dict[str, Any]] = {
    **{name: {"kernel": name} for name in ("l2", "huber", "geman_mcclure", "rko")},
    "rko, α from -4": {"kernel": "rko", "kernel_alpha_min": -4.0},
    "adaptive": {"kernel": "adaptive"},
}
PRINTED_RATES = {"l2": "24.8 %", "huber": "33 %", "geman_mcclure": "28.2 %", "rko": "45 %"}
CONVERGED = 0.01  # metres of RMS error of the camera centres, as in the paper
LEVELS = np.linspace(0.1, 5.0, 25)  # metres of noise on the starting centres, as in the paper


def errors_by_kernel(truth: Bundle, start: Bundle) -> Array:
    """One row of (metres, degrees) for each kernel. Fixed widths and RKO's c are one pixel."""
    adjusted = (adjust(start, calibrated=True, **options)[0] for options in KERNELS.values())
    return np.array([camera_errors(bundle, truth) for bundle in adjusted])


def accuracy(false_share: float, near: bool, scenes: int) -> Array:
    """The median errors over scenes, each started from the lowest level of noise."""
    runs = []
    for seed in range(scenes):
        rng = np.random.default_rng(seed)
        truth = survey(false_share, rng, near)
        runs.append(errors_by_kernel(truth, disturbed(truth, LEVELS[0], rng)))
    medians: Array = np.median(runs, axis=0)
    return medians


def convergence(false_share: float, near: bool, starts: int) -> Array:
    """Whether each kernel converged, by level and start. Each start has a scene of its own."""
    converged = np.zeros((len(KERNELS), len(LEVELS), starts), bool)
    for level, start in np.ndindex(len(LEVELS), starts):
        rng = np.random.default_rng([level, start])
        truth = survey(false_share, rng, near)
        errors = errors_by_kernel(truth, disturbed(truth, float(LEVELS[level]), rng))
        converged[:, level, start] = errors[:, 0] < CONVERGED
    return converged


def print_accuracy(scenes: int) -> None:
    cases = [(0.0, True), (0.1, True), (0.3, True), (0.05, False), (0.1, False), (0.2, False)]
    by_kernel = np.stack([accuracy(*case, scenes) for case in cases], axis=1)
    print_table(
        "Median error of the cameras, mm / thousandths of a degree, by false matches",
        ["Kernel", *(_label(*case) for case in cases)],
        (
            [kernel, *(f"{metres:.1f} / {degrees:.0f}" for metres, degrees in 1e3 * errors)]
            for kernel, errors in zip(KERNELS, by_kernel, strict=True)
        ),
    )


def print_convergence(starts: int) -> None:
    cases = [(0.05, True), (0.05, False)]
    by_kernel = np.stack([convergence(*case, starts).mean(axis=(1, 2)) for case in cases], axis=1)
    print_table(
        f"Converged, of {len(LEVELS) * starts} starts, by false matches",
        ["Kernel", *(_label(*case) for case in cases), "Printed"],
        (
            [kernel, *(f"{100 * r:.0f} %" for r in rates), PRINTED_RATES.get(kernel, "")]
            for kernel, rates in zip(KERNELS, by_kernel, strict=True)
        ),
    )


def _label(share: float, near: bool) -> str:
    return f"{100 * share:.0f} % {'near' if near else 'anywhere'}" if share else "None"


def main() -> None:
    parser = argparse.ArgumentParser(description="Bundle adjustment with false matches")
    parser.add_argument("--scenes", type=int, default=5, help="for each accuracy figure")
    parser.add_argument("--starts", type=int, default=2, help="for each of the 25 noise levels")
    args = parser.parse_args()
    print_accuracy(args.scenes)
    print_convergence(args.starts)


if __name__ == "__main__":
    main()
