"""A run's figures: as metrics.json holds them, and in words."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation import metrics
from adaptive_odom.evaluation.history import CLASSES, History, has_status
from adaptive_odom.evaluation.matching import Pairs
from adaptive_odom.geometry import Array

ENDINGS = {
    "complete": "",
    "cut_off": " The recording is cut off or damaged: these are the poses up to there.",
    "interrupted": " The run was interrupted: these are the poses up to then.",
    "failed": " A fault ended the run: these are the poses up to then.",
}


def measure(history: History, pairs: Pairs | None) -> dict[str, Any]:
    rows, used = history.rows, history.usable_rows
    milliseconds = 1000 * used["seconds"]
    learned = {
        name: {
            f"median_{what}": _percentile(used[what][used["count"][:, column] > 0, column], 50)
            for what in ("alpha", "c")
        }
        for column, name in enumerate(CLASSES)
    }
    return {
        "scans": len(rows),
        "duration_s": int(np.ptp(used["stamp_ns"])) / 1e9 if len(used) else 0.0,
        "distance_m": float(metrics.distances_along(used["pose"]).max(initial=0)),
        "tracking": {str(status): int(has_status(rows, status).sum()) for status in Status},
        "jitter_m": _finite_or_none(metrics.jitter(used["pose"])),
        "timing_ms": {
            "median": _percentile(milliseconds, 50),
            "p99": _percentile(milliseconds, 99),
            "stage_means": {s: 1000 * t / len(rows) for s, t in history.stage_seconds.items()},
        },
        "learned": learned,
        "errors": _errors(pairs.poses, pairs.reference_poses) if pairs else None,
    }


def is_futile(run: dict[str, Any]) -> bool:
    """Whether too few scans were usable to tell any motion. Of a single scan none is expected."""
    usable: int = run["scans"] - run["tracking"]["unusable"]
    return usable < (1 if run["scans"] == 1 else 2)


def verdict(run: dict[str, Any]) -> str:
    tracking, scans = run["tracking"], run["scans"]
    used = scans - tracking["unusable"]
    if used < 2:
        return f"No motion can be told from {used} usable of {scans} scans.{ENDINGS[run['ending']]}"
    if tracking["lost"]:
        sentence = f"Lost track on {tracking['lost']} of {scans} scans."
    else:
        sentence = f"Kept track over {used} scans."
    for status, remark in (
        ("degenerate", "Along some axis, {} had to follow the motion model."),
        ("unusable", "Another {} could not be used."),
        ("device_fault", "The GPU failed on {}, and the CPU took over."),
    ):
        if tracking[status]:
            sentence += " " + remark.format(tracking[status])
    return sentence + ENDINGS[run["ending"]]


def describe(run: dict[str, Any]) -> list[tuple[str, str]]:
    """Label and text of each figure that the run has."""
    timing, planes, errors = run["timing_ms"], run["learned"]["planes"], run["errors"] or {}
    lines: list[tuple[Any, ...]] = [
        ("Path", "{:.1f} m in {:.1f} s", run["distance_m"], run["duration_s"]),
        (
            "Time per scan",
            "{:.1f} ms median, {:.1f} ms 99th percentile, on {}",
            *(timing["median"], timing["p99"], run["device"]),
        ),
        ("Kernel", "{}", run["job"]["settings"]["kernel"]),
        ("Median alpha, c", "{:.3g}, {:.3g} m", planes["median_alpha"], planes["median_c"]),
        ("Jitter", "{:.4f} m", run["jitter_m"]),
        ("Reference", "{}, {} poses matched", run["reference"], errors.get("matched_poses")),
        ("ATE", "{:.4f} m", errors.get("ate_m")),
        ("RPE per step", "{:.4f} m, {:.4f} deg", errors.get("rpe_m"), errors.get("rpe_deg")),
        ("Horizontal RMS", "{:.4f} m", errors.get("horizontal_rms_m")),
        ("Drift over 10 m", "{:.3f} %", errors.get("drift_10m_percent")),
        ("Drift over 20 m", "{:.3f} %", errors.get("drift_20m_percent")),
        (
            "KITTI 100-800 m",
            "{:.3f} %, {:.3f} deg per 100 m",
            *(errors.get("kitti_percent"), errors.get("kitti_deg_per_100m")),
        ),
    ]
    return [(label, text.format(*values)) for label, text, *values in lines if None not in values]


def _errors(poses: Array, reference_poses: Array) -> dict[str, Any]:
    rpe_m, rpe_deg = metrics.relative_errors(poses, reference_poses)
    kitti_percent, kitti_deg = metrics.kitti_errors(poses, reference_poses)
    errors = {
        "ate_m": metrics.absolute_error(poses, reference_poses),
        "rpe_m": rpe_m,
        "rpe_deg": rpe_deg,
        "horizontal_rms_m": metrics.horizontal_error(poses, reference_poses),
        "drift_10m_percent": metrics.segment_error(poses, reference_poses, 10),
        "drift_20m_percent": metrics.segment_error(poses, reference_poses, 20),
        "kitti_percent": kitti_percent,
        "kitti_deg_per_100m": kitti_deg,
    }
    return {"matched_poses": len(poses), **{k: _finite_or_none(v) for k, v in errors.items()}}


def _percentile(values: Array, percent: float) -> float | None:
    values = values[np.isfinite(values)]
    return _finite_or_none(np.percentile(values, percent) if len(values) else math.nan)


def _finite_or_none(value: float) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None
