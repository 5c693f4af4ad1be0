"""The peers' trajectories, computed once for each version, setting and sequence."""

from __future__ import annotations

import ast
import importlib.metadata
import inspect
import sys
import textwrap
from concurrent.futures.process import BrokenProcessPool
from functools import lru_cache

import numpy as np

from adaptive_odom.geometry import Array
from benchmarks.peers import Peer
from benchmarks.processes import fresh_processes
from benchmarks.recordings import REAL, facts_of
from benchmarks.scores import Score, score
from benchmarks.sequences import Sequence, deskewed, load
from benchmarks.store import stored


def peer_run(peer: Peer, name: str, seed: int) -> dict[str, Array]:
    """Its `poses`, and the `stamps` that they describe."""
    peer = peer.distinct_on(name)

    def compute() -> dict[str, Array]:
        print(f"running {peer} on {name}, seed {seed}", file=sys.stderr)
        # GenZ-ICP keeps its voxel size in a static variable, so a process serves one run only.
        with fresh_processes() as process:
            try:
                return process.submit(_track, peer, name, seed).result()
            except (BrokenProcessPool, RuntimeError) as error:
                print(f"{peer} gave up: {error}", file=sys.stderr)
                stamps = _loaded(name, seed).instants(1.0)
                return {"stamps": stamps, "poses": np.full((len(stamps), 4, 4), np.nan)}

    depends_on = [
        importlib.metadata.version(peer.adapter.package),
        str(peer.settings(name)),
        _loaded(name, seed).digest,
        *map(_logic_of, (*peer.adapter.__mro__[:-1], peer.adapter.prepare, deskewed)),
    ]
    return stored(f"peers/{peer}/{name}_{seed}", "\n".join(depends_on), compute)


def peer_score(peer: Peer, name: str, seed: int) -> Score:
    run = peer_run(peer, name, seed)
    return score(run["poses"], _loaded(name, seed).truth(run["stamps"]), facts_of(name))


def for_peers(name: str, seed: int = 0, count: int | None = None) -> Sequence:
    """The peers take a sweep to fill the time between scans, which is untrue of keyframes."""
    whole = load(name, seed)
    sequence = Sequence(name, whole.scans[:count], whole.truth)
    timed = sequence.scans[0].point_times is not None
    return deskewed(sequence) if name in REAL and timed else sequence


_loaded = lru_cache(maxsize=3)(load)


def _logic_of(source: object) -> str:
    """Source code without its layout and comments, which change no result."""
    return ast.unparse(ast.parse(textwrap.dedent(inspect.getsource(source))))


def _track(peer: Peer, name: str, seed: int) -> dict[str, Array]:
    sequence = for_peers(name, seed)
    tracker = peer.start(name, sequence.scans, threads=1)
    poses = np.array([tracker.register(*tracker.prepare(scan)) for scan in sequence.scans])
    stamps = sequence.instants(tracker.phase)
    return {"stamps": stamps[: len(stamps) - tracker.lag], "poses": poses[tracker.lag :]}
