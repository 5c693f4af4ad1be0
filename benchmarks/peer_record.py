"""The peers' figures. Measuring them takes hours, so the repository keeps them."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Collection
from pathlib import Path

from adaptive_odom.io.atomic import write_atomically
from benchmarks.plan import Plan

FILE = Path(__file__).with_name("record") / "peers.json"


def peer_figures(
    plan: Plan, row: str, peers: Collection[str], measure: Callable[[str], float]
) -> list[float]:
    """Each peer's figure, measured if the plan runs peers, and else as recorded or NaN."""
    record = json.loads(FILE.read_text(encoding="utf-8"))
    rows = record["figures"]
    if plan.run_peers:
        measured = {
            peer: float(f"{measure(peer):.3g}") for peer in peers if peer in (plan.peers or peers)
        }
        rows[row] = rows.get(row, {}) | {k: v for k, v in measured.items() if not math.isnan(v)}
        if plan.write:
            lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(rows[name])}" for name in rows)
            write_atomically(
                FILE, f'{{"format_version": 1, "figures": {{\n{lines}\n}}}}\n'.encode()
            )
    return [float(rows.get(row, {}).get(peer, math.nan)) for peer in peers]
