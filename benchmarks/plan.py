"""How much of the benchmark to run, and on which device."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

from adaptive_odom import Config
from benchmarks.processes import THREADS


@dataclass(frozen=True)
class Plan:
    only: tuple[str, ...] = ("*",)  # patterns for the names of recordings and scenes
    rows: tuple[str, ...] = ("*",)  # likewise, for the kernels and weights that are compared
    quick: bool = False
    run_peers: bool = True  # or else their accuracy comes from the record, and none is timed
    peers: tuple[str, ...] = ()  # those to run, if not all
    details: bool = False  # list every run of the stress parts
    jobs: int = THREADS  # runs of ours at a time
    device: str = "cpu"  # ours; the peers have no GPU path
    write: bool = False  # put the tables in the docs
    tree: Path | None = None  # another source tree, whose estimator runs in place of ours
    aided_seeds: tuple[int, ...] = (0,)  # of the runs with an IMU or wheels
    scans: int | None = None  # of each sequence that is timed or ablated, from its start
    against: str = "0.2.0"  # the release or commit beside which ours is timed
    repeats: int = 1  # of the runs beside it

    @property
    def config(self) -> Config:
        return Config(threads=THREADS, device=self.device)

    @property
    def seeds(self) -> tuple[int, ...]:
        return (0,) if self.quick else (0, 1, 2)

    def among(self, names: Iterable[str]) -> list[str]:
        return [name for name in names if any(fnmatchcase(name, each) for each in self.only)]

    def shortened(self, scans: int) -> int:
        """Of the timed and the very long runs."""
        return max(scans // 10, 10) if self.quick else scans
