"""Das and Gross's Tables I and II, their outlier sweep and the effect of tau.

Run as `python -m benchmarks.papers.range_pairs`, with ADAPTIVE_ODOM_DATA set.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import brentq

from adaptive_odom.geometry import Array, transform_points
from adaptive_odom.pairs import register_pairs
from benchmarks.papers.tables import print_table

PAPER_GRID = {"kernel_alpha_min": -4.0, "kernel_alpha_step": 0.25}
PRINTED_FGR = {"clean": 0.0074, "noisy": 0.0203}
FGR_WIDTH = math.sqrt(1.4**-11) / 2  # the c at which the schedule in the FGR code ends
FAILED = 0.05  # an error that large is a wrong alignment, not an imprecise one
REDRAWS = 8

# Label: kernel, kernel_scale and the printed errors. Their Huber bends at 1.3 times the scale.
METHODS: dict[str, tuple[str, float, dict[str, float]]] = {
    "Huber, scale 1": ("huber", 1.3, {"clean": 0.0123, "noisy": 0.0532}),
    "Huber, 0.1": ("huber", 0.13, {"clean": 0.0080, "noisy": 0.0287}),
    "Huber, 0.05": ("huber", 0.065, {"clean": 0.0074, "noisy": 0.0240}),
    "RKO, scale 1": ("rko", 1.0, {"clean": 0.0129, "noisy": 0.0520}),
    "RKO, 0.1": ("rko", 0.1, {"clean": 0.0094, "noisy": 0.0241}),
    "RKO, 0.05": ("rko", 0.05, {"clean": 0.0074, "noisy": 0.0312}),
    "FastReg": ("gnc", FGR_WIDTH, PRINTED_FGR),
    "SRKO": ("srko", 1.0, {"clean": 0.0073, "noisy": 0.0320}),
    "SRKO*-const": ("srko_const", 0.05, {"clean": 0.0075, "noisy": 0.0352}),
    "SRKO*-L1": ("srko_l1", 1.0, {"clean": 0.0071, "noisy": 0.0291}),
    "adaptive": ("adaptive", 1.0, {}),
}


@dataclass(frozen=True)
class Pair:
    source: Array
    target: Array
    tuple_matches: Array
    T_target_source: Array
    T_fgr_authors: Array
    probe: Array

    def error(self, estimate: Array) -> float:
        off = transform_points(estimate - self.T_target_source, self.probe)
        return math.sqrt((off**2).sum(axis=1).mean())

    def redrawn(self, rng: np.random.Generator) -> Pair:
        """With FGR's tuple test run anew: up to 1000 random triangles whose sides agree to 0.95."""
        corners = rng.integers(len(self.source), size=(100 * len(self.source), 3))
        for one, other in ((0, 1), (1, 2), (2, 0)):
            a, b = (
                np.linalg.norm(cloud[corners[:, one]] - cloud[corners[:, other]], axis=1)
                for cloud in (self.source, self.target)
            )
            corners = corners[(0.95 * a < b) & (0.95 * b < a)]
        return replace(self, tuple_matches=corners[:1000].ravel())

    def cleaner(self, rng: np.random.Generator) -> Pair:
        """Without a third of the matches that are off by more than 0.1 at the true pose."""
        off = transform_points(self.T_target_source, self.source) - self.target
        gross = np.linalg.norm(off, axis=1)[self.tuple_matches] > 0.1
        dropped = gross & (rng.random(len(gross)) < 1 / 3)
        return replace(self, tuple_matches=self.tuple_matches[~dropped])

    def mismatched(self, share: float, rng: np.random.Generator) -> Pair:
        """With this share of the solver's input pointed at random target points."""
        source, target = self.source[self.tuple_matches], self.target[self.tuple_matches]
        wrong = rng.permutation(len(source))[: round(share * len(source))]
        target[wrong] = rng.choice(self.target, len(wrong))
        return replace(self, source=source, target=target, tuple_matches=np.arange(len(source)))


def load_pairs(data: Path, kind: str) -> list[Pair]:
    with np.load(data / "problems" / "range_pairs.npz") as file:
        return [
            Pair(*(file[f"{kind}_{number:02d}/{name}"] for name in Pair.__annotations__))
            for number in range(1, 26)
        ]


def errors(pairs: list[Pair], label: str, **options: Any) -> Array:
    kernel, scale, _ = METHODS[label]
    options = {"kernel_scale": scale, "device": "cpu", "threads": 1, **PAPER_GRID, **options}
    matched = ((p.source[p.tuple_matches], p.target[p.tuple_matches]) for p in pairs)
    estimates = [register_pairs(source, target, kernel, **options) for source, target in matched]
    return np.array([pair.error(estimate) for pair, estimate in zip(pairs, estimates, strict=True)])


def authors_errors(pairs: list[Pair]) -> Array:
    return np.array([pair.error(pair.T_fgr_authors) for pair in pairs])


def print_comparison(pairs: list[Pair], kind: str) -> None:
    authors, printed_fgr = authors_errors(pairs), PRINTED_FGR[kind]
    # The paper's measure is not zero at the true pose. This floor turns our FGR figure into theirs.
    floor = brentq(lambda f: np.hypot(authors, f).mean() - printed_fgr, 0.0, 1.0)
    rng = np.random.default_rng(0)
    draws = [[pair.redrawn(rng) for pair in pairs] for _ in range(REDRAWS)]
    cleaner = [pair.cleaner(rng) for pair in pairs]

    def floored(values: Array) -> float:
        return float(np.hypot(values, floor).mean() / printed_fgr)

    def rows() -> Iterator[list[str]]:
        for label, (_, _, printed) in METHODS.items():
            ours, redrawn = errors(pairs, label), [floored(errors(draw, label)) for draw in draws]
            yield [
                label,
                f"{ours.mean():.5f}",
                f"{(ours > FAILED).sum()}",
                f"{ours.mean() / authors.mean():.2f}",
                f"{printed[kind] / printed_fgr:.2f}" if printed else "",
                f"{floored(ours):.2f}",
                f"{min(redrawn):.2f}-{max(redrawn):.2f}",
                f"{floored(errors(cleaner, label)):.2f}",
            ]

    print_table(
        f"{kind}: the FGR authors' results average {authors.mean():.5f}; floor {floor:.4f}",
        ["Method", "Error", "Failed", "Ratio", "Printed ratio", "With floor", "Redrawn", "Cleaner"],
        rows(),
    )


def print_sweep(pairs: list[Pair]) -> None:
    shares, rng = (0.1, 0.2, 0.3, 0.4, 0.5), np.random.default_rng(0)
    spoilt = [[pair.mismatched(share, rng) for pair in pairs] for share in shares]

    def row(title: str, label: str, **options: Any) -> list[str]:
        runs = [errors(some, label, **options) for some in spoilt]
        return [title, *(f"{np.median(run):.4f} ({(run > FAILED).sum()})" for run in runs)]

    cases: list[tuple[str, dict[str, Any]]] = [
        ("FastReg", {}),
        *(("RKO, 0.05", {"kernel_tau": tau}) for tau in (10, 40)),
        *(("SRKO*-const", {"kernel_tau": tau}) for tau in (10, 20, 40, 80)),
        ("adaptive", {}),
    ]
    for start, initial in (("least squares", None), ("the identity", np.eye(4))):
        print_table(
            f"clean with mismatches, from {start}: median error (failures of 25)",
            ["Method", *(f"{100 * share:.0f} %" for share in shares)],
            (
                row(f"{label}, τ {o['kernel_tau']}" if o else label, label, initial=initial, **o)
                for label, o in cases
            ),
        )


def unit_dependence(pairs: list[Pair]) -> float:
    """How far any probe point moves when `adaptive` is given the clouds in another unit."""
    largest = 0.0
    for pair in pairs:
        source, target = (c[pair.tuple_matches].astype(float) for c in (pair.source, pair.target))
        plain = register_pairs(source, target, device="cpu")
        for unit in (1e-3, 39.37, 1e3):
            scaled = register_pairs(source * unit, target * unit, device="cpu")
            scaled[:3, 3] /= unit
            largest = max(largest, np.abs(transform_points(scaled - plain, pair.probe)).max())
    return largest


def main() -> None:
    data = os.environ.get("ADAPTIVE_ODOM_DATA")
    if not data:
        sys.exit("set ADAPTIVE_ODOM_DATA to the folder that holds problems/range_pairs.npz")
    sets = {kind: load_pairs(Path(data), kind) for kind in PRINTED_FGR}
    for kind, pairs in sets.items():
        print_comparison(pairs, kind)
    print_sweep(sets["clean"])
    moved = unit_dependence(sets["clean"] + sets["noisy"])
    print(f"\nadaptive in other units: probe points move by at most {moved:.1e}")


if __name__ == "__main__":
    main()
