"""How much of the benchmark to run."""

from __future__ import annotations

from dataclasses import dataclass

from benchmarks.sequences import SIMULATED


@dataclass(frozen=True)
class Plan:
    scenes: tuple[str, ...] = SIMULATED
    seeds: tuple[int, ...] = (0, 1, 2)
    share: float = 1.0  # of the scans in the timed and the very long runs

    def shortened(self, scans: int) -> int:
        return max(round(scans * self.share), 10)
