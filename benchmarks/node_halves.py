"""Cut real drives into two LiDARs' half views, and fuse them as the node does. Needs no ROS."""

from __future__ import annotations

import argparse
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation.matching import match
from adaptive_odom.evaluation.metrics import absolute_error
from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.io.recording import Recording, open_recording
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.scan import Scan
from adaptive_odom.tracking.live import LiveTracker
from benchmarks import report
from benchmarks.recordings import facts_of, folder_of

PAGE = Path(__file__).resolve().parent.parent / "docs/measurements/node.md"
DRIVES = ("kitti-01", "kitti-00-dense")
BLIND_SECONDS = 1.5
T_FRONT_REAR = se3_exp(np.array([0, 0, 0, 0, 0, np.pi]))
WRONG_MOUNTS: dict[str, list[float]] = {  # as twists, in metres and degrees
    "0.3 m to the side": [0, 0.3, 0, 0, 0, 0],
    "2 degrees of pitch": [0, 0, 0, 0, 2, 0],
    "5 degrees of yaw": [0, 0, 0, 0, 0, 5],
    "90 degrees of yaw": [0, 0, 0, 0, 0, 90],
}


class Log(dict[str, str]):
    """The last text of each kind of fault."""

    logger = logging.getLogger(__name__)

    def warn(self, kind: str, text: str) -> None:
        self[kind] = text

    error = skip = warn

    def clear(self, kind: str = "") -> None:
        self.pop(kind, None)


@dataclass(frozen=True)
class Result:
    ate: float
    lost: int  # scans
    mount: str  # what was reported of it


def halves(scans: Iterable[Scan], is_blind: Callable[[int, float], bool]) -> Iterator[Scan]:
    """`is_blind` takes the LiDAR's index and the seconds since the start."""
    start = None
    for scan in scans:
        start = scan.stamp if start is None else start
        points = scan.points[:, :3]
        for lidar, rows in enumerate((points[:, 0] >= 0, points[:, 0] < 0)):
            own = points[rows] * np.array([-1, -1, 1] if lidar else [1, 1, 1], np.float32)
            own = own * np.nan if is_blind(lidar, scan.stamp - start) else own
            times = None if scan.point_times is None else scan.point_times[rows]
            yield Scan(own, scan.stamp_ns, times, ("front", "rear")[lidar], lidar=lidar)


def track(recording: Recording, scans: Iterable[Scan], topic: str, mount: Array) -> Result:
    tracker = LiveTracker(NodeConfig(device="cpu", threads=1, topic=topic), log := Log())
    tracker.frames.links["rear"] = ("front", mount)
    stamps, poses, lost = [], [], 0
    for scan in chain.from_iterable(map(tracker.gather, scans)):
        if tracked := tracker.track(tracker.receive(scan)):
            stamps.append(tracked.stamp_ns)
            poses.append(tracked.estimate.pose)
            tracker.check_mounts()
        lost += tracked is None or tracked.estimate.status == Status.LOST
    assert recording.reference
    pairs = match(np.array(stamps), np.array(poses), np.ones(len(poses), bool), recording.reference)
    size = re.search(
        r"by (at least .*? degrees|[\d.]+ m and .*? degrees)", log.get("mount of rear", "")
    )
    return Result(
        absolute_error(pairs.poses, pairs.reference_poses), lost, size[1] if size else "nothing"
    )


def rows_of(name: str, with_mounts: bool) -> Iterator[list[object]]:
    recording = open_recording(
        folder_of(name), kitti_correction=facts_of(name).kitti_correction, imu="none"
    )
    scans = [replace(scan, intensities=None) for scan in recording]
    duration = scans[-1].stamp - scans[0].stamp

    def fused(blind: int | None = None, mount: Array = T_FRONT_REAR) -> Result:
        def is_blind(lidar: int, at: float) -> bool:
            # Every 10 s, and in a short drive once, in its middle.
            return lidar == blind and (at - min(duration / 2, 5.0)) % 10 < BLIND_SECONDS

        return track(recording, halves(scans, is_blind), "front,rear", mount)

    def row(case: str, result: Result, target: str = "") -> list[object]:
        return [name, case, result.ate, result.lost, result.mount, target]

    whole, both = track(recording, scans, "", T_FRONT_REAR), fused()
    yield row("Whole view", whole)
    yield row("Two halves", both, f"+20 %: {report.verdict(both.ate <= 1.2 * whole.ate)}")
    for lidar, side in enumerate(("Front", "Rear")):
        result = fused(blind=lidar)
        yield row(f"{side} blind", result, f"none lost: {report.verdict(not result.lost)}")
    for case, error in WRONG_MOUNTS.items() if with_mounts else ():
        twist = np.concatenate([error[:3], np.radians(error[3:])])
        yield row(f"Mount off by {case}", fused(mount=T_FRONT_REAR @ se3_exp(twist)))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.node_halves", description=__doc__)
    parser.add_argument(
        "drives", nargs="*", default=DRIVES, help="the first also gets wrong mounts"
    )
    parser.add_argument("--write", action="store_true", help=f"put the table in {PAGE.name}")
    args = parser.parse_args()
    rows = [row for name in args.drives for row in rows_of(name, name == args.drives[0])]
    header = ["Drive", "Case", "ATE (m)", "Scans lost", "Reported of the mount", "Target"]
    print(text := report.table(header, rows))
    if args.write:
        report.rewrite(PAGE, "halves-benchmark", report.without_targets(text))


if __name__ == "__main__":
    main()
