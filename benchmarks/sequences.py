"""The simulated and the recorded sequences, in one form."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial
from itertools import pairwise

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.scene import START_NS, Scene
from adaptive_odom.simulation.scenes import ORDINARY_SCENES, build_scene
from adaptive_odom.simulation.sensors import SWEEP, SWEEP_NS
from benchmarks.recordings import REAL, facts_of, folder_of
from benchmarks.store import stored

SIMULATED = tuple(name for name in ORDINARY_SCENES if name not in ("standstill", "beams_64"))
SAME_INSTANT = 1e-4  # seconds: times in text files are rounded
LONGEST_GAP = 2.5  # in a reference's usual intervals: one lost pose is bridged, an outage is not
SCANS_PER_ENTRY = 250  # in the store, so that a long drive is never in memory whole

Truth = Callable[[Array], Array]  # (N,) seconds to (N, 4, 4) poses, NaN where unknown


@dataclass(frozen=True)
class Sequence:
    name: str
    scans: list[Scan]
    truth: Truth

    @cached_property
    def reference(self) -> Array:
        """(N, 4, 4): the sensor at each scan's last point."""
        return self.truth(self.instants(1.0))

    def instants(self, phase: float) -> Array:
        """The time in each scan that is `phase` of the way from its first point to its last."""
        spans = [(0.0,) if s.point_times is None else s.point_times for s in self.scans]
        first, last = np.array([(np.min(span), np.max(span)) for span in spans], float).T
        instants: Array = [scan.stamp for scan in self.scans] + first + phase * (last - first)
        return instants

    @cached_property
    def digest(self) -> str:
        return _digest(self.scans)


def load(name: str, seed: int = 0) -> Sequence:
    """A real recording, or else a simulated scene."""
    if name in REAL:
        return load_recording(name)
    scene = build_scene(name, seed)
    scans = list(cast(name, seed, scene.scans))
    return Sequence(name, scans, lambda stamps: scene.motion(stamps - START_NS / 1e9))


def cast(name: str, seed: int, count: int) -> Iterator[Scan]:
    """The first scans of a scene of the simulator's."""
    return _cast(f"scans/{name}_{seed}", build_scene(name, seed), count)


def cast_whole(label: str, scene: Scene) -> tuple[list[Scan], Array]:
    """Any scene's scans, and the sensor's pose at each one's last point."""
    scans = list(_cast(label, scene, scene.scans))
    lasts = np.array([np.max(scan.point_times, initial=0) for scan in scans], float)
    return scans, scene.motion(np.arange(len(scans)) * SWEEP + lasts)


def _cast(label: str, scene: Scene, count: int) -> Iterator[Scan]:
    """From the store, for as long as the simulator gives the same."""

    def compute(numbers: range) -> dict[str, Array]:
        scans = [scene.scan(number)[0] for number in numbers]
        return {
            "points": np.concatenate([scan.points for scan in scans]),
            "times": np.concatenate([scan.point_times for scan in scans]),
            "offsets": np.cumsum([0] + [len(scan.points) for scan in scans]),
        }

    for first in range(0, count, SCANS_PER_ENTRY):
        numbers = range(first, min(first + SCANS_PER_ENTRY, count))
        key = _digest([scene.scan(numbers[-1])[0]])
        entry = f"{label}/{first}-{numbers[-1]}"
        arrays = stored(entry, key, partial(compute, numbers))
        for number, (begin, end) in zip(numbers, pairwise(arrays["offsets"]), strict=True):
            stamp_ns = START_NS + number * SWEEP_NS
            yield Scan(arrays["points"][begin:end], stamp_ns, arrays["times"][begin:end])


@lru_cache(maxsize=2)
def load_recording(name: str) -> Sequence:
    from adaptive_odom.io.recording import open_recording

    facts, folder = facts_of(name), folder_of(name)
    beside = folder / "reference.txt"
    recording = open_recording(
        folder,
        reference=str(beside) if beside.exists() else None,
        kitti_correction=facts.kitti_correction,
    )
    scans, reference = list(recording), recording.reference
    if reference is None:
        return Sequence(name, scans, lambda stamps: np.full((len(stamps), 4, 4), np.nan))
    stamps_ns = reference.stamps_ns
    stamps = np.array([scan.stamp_ns for scan in scans] if stamps_ns is None else stamps_ns) / 1e9
    trusted = np.ones(len(stamps), bool)
    if facts.doubtful:
        begin, end = scans[facts.doubtful[0]].stamp, scans[facts.doubtful[-1]].stamp
        trusted = (stamps < begin - SAME_INSTANT) | (stamps > end + SAME_INSTANT)
    return Sequence(name, scans, Interpolation(stamps[trusted], reference.poses[trusted]))


@dataclass(frozen=True)
class Interpolation:
    """A reference's poses at any times: NaN in its outages, and beyond its ends."""

    stamps: Array
    poses: Array

    def __call__(self, wanted: Array) -> Array:
        before = np.clip(np.searchsorted(self.stamps, wanted) - 1, 0, len(self.stamps) - 2)
        since, until = wanted - self.stamps[before], self.stamps[before + 1] - wanted
        bridged = since + until <= LONGEST_GAP * np.median(np.diff(self.stamps))
        exact = np.minimum(np.abs(since), np.abs(until)) <= SAME_INSTANT
        known = exact | (bridged & (since > 0) & (until > 0))
        return np.where(known[:, None, None], self.across_outages(wanted), np.nan)

    def across_outages(self, wanted: Array) -> Array:
        wanted = np.clip(wanted, self.stamps[0], self.stamps[-1])
        poses = np.tile(np.eye(4), (len(wanted), 1, 1))
        poses[:, :3, :3] = self._rotations(wanted).as_matrix()
        for axis in range(3):
            poses[:, axis, 3] = np.interp(wanted, self.stamps, self.poses[:, axis, 3])
        return poses

    @cached_property
    def _rotations(self) -> Slerp:
        return Slerp(self.stamps, Rotation.from_matrix(self.poses[:, :3, :3]))


def deskewed(sequence: Sequence) -> Sequence:
    """A recording's points, moved to their scan's stamp by the reference's own motion."""
    truth = sequence.truth
    assert isinstance(truth, Interpolation)

    def straightened(scan: Scan) -> Scan:
        if scan.point_times is None:
            return scan
        half = float(np.ptp(scan.point_times)) / 2
        # Beyond the reference's ends, its nearest velocity serves.
        middle = np.clip(scan.stamp, truth.stamps[0] + half, truth.stamps[-1] - half)
        first, last = truth.across_outages(np.array([middle - half, middle + half]))
        turn = Rotation.from_matrix(first[:3, :3].T @ last[:3, :3]).as_rotvec()
        halfway = first[:3, :3] @ Rotation.from_rotvec(turn / 2).as_matrix()
        shares = scan.point_times.astype(float)[:, None] / (2 * half)
        points = Rotation.from_rotvec(shares * turn).apply(scan.points[:, :3].astype(float))
        points += shares * ((last[:3, 3] - first[:3, 3]) @ halfway)
        return Scan(points.astype(np.float32), scan.stamp_ns)

    return replace(sequence, scans=[straightened(scan) for scan in sequence.scans])


def _digest(scans: Iterable[Scan]) -> str:
    digest = hashlib.sha256()
    for scan in scans:
        digest.update(scan.points[:, :3].astype(np.float32).tobytes())
        if scan.point_times is not None:
            digest.update(scan.point_times.astype(np.float32).tobytes())
    return digest.hexdigest()
