"""How much of the benchmark to run, and on which device."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom import Config
from benchmarks.processes import THREADS
from benchmarks.sequences import SIMULATED


@dataclass(frozen=True)
class Plan:
    scenes: tuple[str, ...] = SIMULATED
    seeds: tuple[int, ...] = (0, 1, 2)
    share: float = 1.0  # of the scans in the timed and the very long runs
    device: str = "cpu"  # ours; the peers have no GPU path

    @property
    def config(self) -> Config:
        return Config(threads=THREADS, device=self.device)

    def shortened(self, scans: int) -> int:
        return max(round(scans * self.share), 10)
