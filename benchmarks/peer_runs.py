"""The peers' trajectories, computed once for each version, setting and sequence."""

from __future__ import annotations

import importlib.metadata
import inspect
import sys

import numpy as np

from adaptive_odom.evaluation.metrics import segment_error
from adaptive_odom.geometry import Array
from benchmarks.peers import Peer
from benchmarks.processes import THREADS, fresh_processes
from benchmarks.sequences import Sequence, load
from benchmarks.store import stored


def peer_poses(peer: Peer, sequence: Sequence, seed: int = 0) -> Array:
    peer = peer.distinct_on(sequence.name)

    def compute() -> dict[str, Array]:
        print(f"running {peer} on {sequence.name}, seed {seed}", file=sys.stderr)
        # GenZ-ICP keeps its voxel size in a static variable, so a process serves one run only.
        with fresh_processes() as process:
            return {"poses": process.submit(_track, peer, sequence.name, seed).result()}

    depends_on = [
        importlib.metadata.version(peer.adapter.package),
        str(peer.settings(sequence.name)),
        sequence.digest,
        *map(inspect.getsource, (peer.adapter, peer.adapter.prepare)),
    ]
    return stored(f"peers/{peer}/{sequence.name}_{seed}", "\n".join(depends_on), compute)["poses"]


def peer_error(peer: Peer, sequence: Sequence, seed: int, length: float) -> float:
    """The segment error, against the truth at the instant that this peer's pose describes."""
    mid_sweep = peer.adapter.pose_is_mid_sweep
    reference = sequence.mid_sweep_reference if mid_sweep else sequence.reference
    assert reference is not None
    poses = peer_poses(peer, sequence, seed)
    return segment_error(poses, reference, length) if np.isfinite(poses).all() else np.inf


def _track(peer: Peer, name: str, seed: int) -> Array:
    tracker = peer.adapter(THREADS, **peer.settings(name))
    return np.array([tracker.register(*tracker.prepare(scan)) for scan in load(name, seed).scans])
