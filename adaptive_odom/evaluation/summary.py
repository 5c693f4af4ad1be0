"""A run's figures, as metrics.json holds them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.evaluation import metrics
from adaptive_odom.evaluation.history import CLASSES, History, has_status
from adaptive_odom.evaluation.matching import Pairs
from adaptive_odom.geometry import Array


def measure(history: History, pairs: Pairs | None) -> dict[str, Any]:
    rows, used = history.rows, history.usable_rows
    milliseconds = 1000 * used["seconds"]
    learned = {
        name: {
            **{
                f"median_{what}": _percentile(used[what][used["count"][:, column] > 0, column], 50)
                for what in ("alpha", "c")
            },
            "residuals": round(float(used["count"][:, column].sum())),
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
        "errors": errors_of(pairs),
        "elevation_offset_deg": float(used["elevation_offset"][-1]) if len(used) else None,
    }


def errors_of(pairs: Pairs | None) -> dict[str, Any] | None:
    """Of a reference without orientations only the ATE can be had; the other figures are None."""
    if pairs is None:
        return None
    poses, reference_poses = pairs.poses, pairs.reference_poses
    rpe_m, rpe_deg = metrics.relative_errors(poses, reference_poses)
    kitti_percent, kitti_deg = metrics.kitti_errors(poses, reference_poses)
    oriented = {
        "rpe_m": rpe_m,
        "rpe_deg": rpe_deg,
        "horizontal_rms_m": metrics.horizontal_error(poses, reference_poses),
        "drift_10m_percent": metrics.segment_error(poses, reference_poses, 10),
        "drift_20m_percent": metrics.segment_error(poses, reference_poses, 20),
        "kitti_percent": kitti_percent,
        "kitti_deg_per_100m": kitti_deg,
    }
    return {
        "matched_poses": len(poses),
        "ate_m": _finite_or_none(metrics.absolute_error(poses, reference_poses)),
        **{k: _finite_or_none(v) if pairs.has_orientation else None for k, v in oriented.items()},
        "positions_only": not pairs.has_orientation,
    }


def is_futile(run: dict[str, Any]) -> bool:
    """Whether too few scans were usable to tell any motion. Of a single scan none is expected."""
    usable: int = run["scans"] - run["tracking"]["unusable"]
    return usable < (1 if run["scans"] == 1 else 2)


def is_whole(run: dict[str, Any]) -> bool:
    """Whether the run did all that it was asked to, so that it may replace an earlier one."""
    is_unplaced = (run["map"] or {}).get("localised_scans") == 0
    fails_to_extend = is_unplaced and run["job"]["loops"]
    return run["ending"] in ("complete", "cut_off") and not (is_futile(run) or fails_to_extend)


def _percentile(values: Array, percent: float) -> float | None:
    values = values[np.isfinite(values)]
    return _finite_or_none(np.percentile(values, percent) if len(values) else math.nan)


def _finite_or_none(value: float) -> float | None:
    """JSON has no NaN or infinity."""
    return float(value) if math.isfinite(value) else None
