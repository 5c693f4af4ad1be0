"""KISS-SLAM beside us, and MapClosures, the place recogniser that it uses, on our own poses."""

from __future__ import annotations

import time

import numpy as np

from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.mapping import PosedScan
from adaptive_odom.mapping.voxels import centroids
from benchmarks.mapping import drives
from benchmarks.mapping.loops import closed
from benchmarks.report import table, verdict

TARGET_ATE = 1.0  # m
# The length of a local map and the density map's resolution, in metres.
RECOGNISER_SETTINGS = {"default": (100.0, 0.5), "small": (10.0, 0.25)}


def kiss_slam() -> str:
    """It gets the scans as we corrected and deskewed them, since it cannot deskew these itself."""
    from kiss_slam.config import load_config
    from kiss_slam.slam import KissSLAM

    ours = closed("kitti-00")
    drive, config = ours.drive, load_config(None)
    config.odometry.preprocessing.deskew = False
    config.odometry.registration.max_num_threads = 1
    slam, start = KissSLAM(config), time.process_time()
    for scan in drive.scans:
        slam.process_scan(_in_frame(scan, scan.pose), np.empty(0))
    slam.generate_new_node()
    slam.local_map_graph.erase_last_local_map()
    error = drive.error(np.array(slam.fine_grained_optimization()[0]))
    seconds = time.process_time() - start

    our_error, our_seconds = drive.error(ours.poses), drive.seconds + ours.seconds
    met = verdict(our_error <= TARGET_ATE and our_seconds < seconds)
    return table(
        ("`kitti-00`", "Loops", "ATE, m", "CPU time with odometry, s", "Target: 1 m, less time"),
        [
            ("adaptive_odom", ours.mapper.summary()["loops"], our_error, our_seconds, met),
            ("KISS-SLAM", len(slam.closures), error, seconds, ""),
        ],
    )


def recogniser() -> str:
    rows = []
    for name in ("kitti-00", "campus", "avia"):
        counts = [_closures(name, *settings) for settings in RECOGNISER_SETTINGS.values()]
        rows.append([name, *counts])
    titles = (f"MapClosures, {name}: true, false" for name in RECOGNISER_SETTINGS)
    return table(("Drive", *titles), rows)


def _closures(name: str, length: float, resolution: float) -> str:
    """A closure counts as true within 5 m of our loop-closed poses."""
    from map_closures.config import MapClosuresConfig
    from map_closures.map_closures import MapClosures

    config = MapClosuresConfig(density_map_resolution=resolution)
    detector, scans, poses = MapClosures(config), drives.recorded(name).scans, closed(name).poses
    starts, true, false = [0], 0, 0
    for number, scan in enumerate(scans):
        first = scans[starts[-1]]
        if np.linalg.norm(scan.position - first.position) < length and number < len(scans) - 1:
            continue
        clouds = [_in_frame(other, first.pose) for other in scans[starts[-1] : number + 1]]
        found = detector.get_best_closure(len(starts) - 1, centroids(np.vstack(clouds), resolution))
        if found.number_of_inliers > config.inliers_threshold:
            expected = invert(poses[starts[-1]]) @ poses[starts[found.source_id]]
            is_true = bool(np.linalg.norm((found.pose - expected)[:3, 3]) < 5.0)
            true, false = true + is_true, false + (not is_true)
        starts.append(number)
    return f"{true}, {false}"


def _in_frame(scan: PosedScan, pose: Array) -> Array:
    return transform_points(invert(pose), scan.points[np.isfinite(scan.points).all(axis=1)])
