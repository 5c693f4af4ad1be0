"""The simulated and the real sequences, in one form."""

from __future__ import annotations

import hashlib
import os
import subprocess
import sys
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np

from adaptive_odom import simulation
from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.scene import START_NS
from adaptive_odom.simulation.scenes import ORDINARY_SCENES, build_scene
from adaptive_odom.simulation.sensors import SWEEP, SWEEP_NS
from benchmarks.store import CACHE, source_digest, stored

SIMULATED = tuple(name for name in ORDINARY_SCENES if name not in ("standstill", "beams_64"))
REAL = ("kitti-01", "roundabout", "queue", "hall")


@dataclass(frozen=True)
class Sequence:
    name: str
    scans: list[Scan]
    reference: Array | None  # (N, 4, 4): the sensor at each scan's last point
    mid_sweep_reference: Array | None  # the same half-way through each sweep

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256()
        for scan in self.scans:
            digest.update(scan.points.tobytes())
            digest.update(b"" if scan.point_times is None else scan.point_times.tobytes())
        return digest.hexdigest()


def load(name: str, seed: int = 0) -> Sequence:
    return _recorded(name) if name in REAL else _simulated(name, seed)


def has_real_data() -> bool:
    return bool(os.environ.get("ADAPTIVE_ODOM_DATA"))


def _simulated(name: str, seed: int) -> Sequence:
    def cast() -> dict[str, Array]:
        scans, poses = zip(*simulation.simulate(name, seed), strict=True)
        return {
            "points": np.concatenate([scan.points for scan in scans]),
            "times": np.concatenate([scan.point_times for scan in scans]),
            "offsets": np.cumsum([0] + [len(scan.points) for scan in scans]),
            "poses": np.array(poses),
        }

    key = f"{source_digest(simulation)} numpy {np.__version__}"
    arrays = stored(f"scans/{name}_{seed}", key, cast)
    scans = [
        Scan(arrays["points"][begin:end], START_NS + number * SWEEP_NS, arrays["times"][begin:end])
        for number, (begin, end) in enumerate(pairwise(arrays["offsets"]))
    ]
    mid_sweep = build_scene(name, seed).motion((np.arange(len(scans)) + 0.5) * SWEEP)
    return Sequence(name, scans, arrays["poses"], mid_sweep)


def _recorded(name: str) -> Sequence:
    from adaptive_odom.io.recording import open_recording

    data = Path(os.environ["ADAPTIVE_ODOM_DATA"])
    folder = data / name if (data / name).is_dir() else CACHE / name
    if not folder.is_dir():
        unpack = [sys.executable, str(data / "unpack.py"), str(CACHE), name]
        subprocess.run(unpack, check=True, stdout=subprocess.DEVNULL)
    recording = open_recording(folder)
    scans = list(recording)
    # These scans have no point times, so each describes a single instant.
    reference = None if recording.reference is None else recording.reference.poses
    return Sequence(name, scans, reference, reference)
