"""Pairs estimated poses with a reference's: by time, or by scan number if it has no times."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.evaluation.metrics import best_alignment, steps_of
from adaptive_odom.geometry import Array, invert, se3_exp, se3_log
from adaptive_odom.io.trajectory_file import format_stamp, in_time_order
from adaptive_odom.scan import Trajectory

SAME_INSTANT_NS = 100_000  # times in text files are often rounded
LONGEST_GAP = 2.5  # in usual intervals: one lost pose is bridged, an outage is not
SHORTEST_TELLING_PATH = 1.0  # m


@dataclass(frozen=True)
class Pairs:
    stamps_ns: Array
    poses: Array
    reference_poses: Array
    has_orientation: bool = True  # of the reference

    @property
    def how_aligned(self) -> str:
        if self.has_orientation:
            return "from a common first pose"
        return "after the best fit of the whole path, as the reference has positions only"

    def alignment(self, best_fit: bool = False) -> Array:
        """T_reference_ours: from a common first pose, or the best fit of positions alone."""
        if best_fit or not self.has_orientation:
            return best_alignment(self.poses, self.reference_poses)
        from_start: Array = self.reference_poses[0] @ invert(self.poses[0])
        return from_start

    def reference_in_odometry_frame(self, best_fit: bool = False) -> Array:
        moved: Array = invert(self.alignment(best_fit)) @ self.reference_poses
        return moved

    def offsets(self, best_fit: bool = False) -> Array:
        """(N, 3) position errors along the reference's axes."""
        offsets: Array = (self.alignment(best_fit) @ self.poses - self.reference_poses)[:, :3, 3]
        return offsets

    def unit_ratio(self) -> float | None:
        """How many times as wide the reference's path is, if that suggests another unit."""
        ours, theirs = (
            p[:, :3, 3] - p[:, :3, 3].mean(axis=0) for p in (self.poses, self.reference_poses)
        )
        our_size, their_size = np.linalg.norm(ours), np.linalg.norm(theirs)
        if np.ptp(ours, axis=0).max() < SHORTEST_TELLING_PATH or not their_size:
            return None
        likeness = np.linalg.norm(ours.T @ theirs, "nuc") / (our_size * their_size)
        ratio = float(their_size / our_size)
        return ratio if likeness > 0.99 and not 1 / 3 < ratio < 3 else None

    def axes_disagree(self) -> bool:
        """Whether the steps agree in length and not in direction, as when frames are mixed up."""
        if not self.has_orientation:
            return False
        ours, theirs = steps_of(self.poses), steps_of(self.reference_poses)
        our_lengths, their_lengths = np.linalg.norm([ours, theirs], axis=2)
        error = np.linalg.norm(ours - theirs)
        return bool(
            our_lengths.sum() > SHORTEST_TELLING_PATH
            and error > 0.25 * np.linalg.norm(our_lengths)  # about 15 degrees
            and error > 4 * np.linalg.norm(our_lengths - their_lengths)
        )


def match(stamps_ns: Array, poses: Array, usable: Array, reference: Trajectory) -> Pairs:
    """Interpolates the denser trajectory at the other's times. ValueError if under two pair up."""
    if reference.stamps_ns is None:
        rows = np.flatnonzero(usable[: len(reference.poses)])
        if len(rows) < 2:
            raise ValueError("fewer than two scans have a reference pose")
        return Pairs(stamps_ns[rows], poses[rows], reference.poses[rows], reference.has_orientation)
    ours = in_time_order(poses[usable], stamps_ns[usable])
    our_ns, their_ns = np.asarray(ours.stamps_ns), reference.stamps_ns
    if min(len(our_ns), len(their_ns)) < 2:
        raise ValueError("the scans and the reference each need two poses at different times")
    if _interval(their_ns) < 1.5 * _interval(our_ns):
        found, between = _interpolated(their_ns, reference.poses, our_ns)
        pairs = Pairs(our_ns[found], ours.poses[found], between)
    else:
        found, between = _interpolated(our_ns, ours.poses, their_ns)
        pairs = Pairs(their_ns[found], between, reference.poses[found])
    if len(pairs.poses) < 2:
        raise ValueError(
            f"the reference's times ({_span(their_ns)}) do not meet the scans' ({_span(our_ns)})"
        )
    return replace(pairs, has_orientation=reference.has_orientation)


def _interpolated(stamps_ns: Array, poses: Array, wanted_ns: Array) -> tuple[list[int], Array]:
    found, between, longest = [], [], LONGEST_GAP * _interval(stamps_ns)
    befores = np.clip(np.searchsorted(stamps_ns, wanted_ns) - 1, 0, len(stamps_ns) - 2)
    for row, (at_ns, before) in enumerate(zip(wanted_ns.tolist(), befores, strict=True)):
        start_ns, end_ns = stamps_ns[before : before + 2].tolist()
        if min(abs(at_ns - start_ns), abs(at_ns - end_ns)) <= SAME_INSTANT_NS:
            between.append(poses[before + (2 * at_ns > start_ns + end_ns)])
        elif start_ns < at_ns < end_ns and end_ns - start_ns <= longest:
            twist = se3_log(invert(poses[before]) @ poses[before + 1])
            between.append(
                poses[before] @ se3_exp(twist * (at_ns - start_ns) / (end_ns - start_ns))
            )
        else:
            continue
        found.append(row)
    return found, np.array(between)


def _interval(stamps_ns: Array) -> float:
    return float(np.median(np.diff(stamps_ns)))


def _span(stamps_ns: Array) -> str:
    return f"{format_stamp(int(stamps_ns[0]))} to {format_stamp(int(stamps_ns[-1]))} s"
