"""A run's figures in words. They come from metrics.json, which an earlier release may have made."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

ENDINGS = {
    "complete": "",
    "cut_off": " The recording is cut off or damaged: these are the poses up to there.",
    "interrupted": " The run was interrupted: these are the poses up to then.",
    "failed": " A fault ended the run: these are the poses up to then.",
}
# What the figures mean, by their labels.
MEANINGS = {
    "ATE": "Absolute trajectory error: the RMS distance from the reference, once the whole path "
    "has been shifted and turned to fit it best.",
    "RPE": "Relative pose error: the RMS error of the step from one pose to the next.",
    "Horizontal RMS": "The RMS distance from the reference in x and y, from a common first pose.",
    "Drift": "The mean error at the end of a stretch of that length, as a share of it.",
    "KITTI": "Drift as the KITTI benchmark has it: the mean over stretches of 100 to 800 m.",
    "Jitter": "The RMS change of the step from one scan to the next. It needs no reference, and "
    "includes real acceleration.",
}
REMARK = "{message} (first at scan {first_scan}; {scans} in all)"
MOST_CAUSES = 3  # shown for one status
Line = tuple[Any, ...]  # a label, a format and its values. It is left out if a value is None


def verdict(run: dict[str, Any]) -> str:
    tracking, scans = run["tracking"], run["scans"]
    used = scans - tracking["unusable"]
    if used < 2:
        return f"No motion can be told from {used} usable of {scans} scans.{ENDINGS[run['ending']]}"
    if tracking["lost"]:
        sentence = f"Lost track on {tracking['lost']} of {scans} scans."
    elif tracking["degenerate"] > used / 2:
        sentence = f"Unsure of the motion on most of {used} scans."
    else:
        sentence = f"Kept track over {used} scans."
    for status, remark in (
        ("degenerate", "Along some axis, {} had to follow the motion model."),
        ("unusable", "Another {} could not be used."),
        ("device_fault", "The GPU failed on {}, and the CPU took over."),
    ):
        if tracking[status]:
            sentence += " " + remark.format(tracking[status])
    return sentence + _map_verdict(run) + ENDINGS[run["ending"]]


def describe(run: dict[str, Any]) -> list[tuple[str, str]]:
    """Label and text of each figure that the run has."""
    timing, planes, errors = run["timing_ms"], run["learned"]["planes"], run["errors"] or {}
    matched = "poses matched"
    if errors.get("positions_only"):
        matched = "positions matched; without orientations, only the ATE can be had"
    lines: list[Line] = [
        ("Path", "{:.1f} m in {:.1f} s", run["distance_m"], run["duration_s"]),
        (
            "Time per scan",
            "{:.1f} ms median, {:.1f} ms 99th percentile, on {}",
            *(timing["median"], timing["p99"], run["device"]),
        ),
        ("Kernel", "{}", run["job"]["settings"]["kernel"]),
        ("Median alpha, c", "{:.3g}, {:.3g} m", planes["median_alpha"], planes["median_c"]),
        ("Beam elevation", "{:+.3f} deg added, {}", *_elevation(run)),
        *_aiding_lines(run),
        ("Jitter", "{:.4f} m", run["jitter_m"]),
        ("Reference", "{}, {} {}", run["reference"], errors.get("matched_poses"), matched),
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
        *_map_lines(run),
        *_remark_lines(run),
    ]
    return [(label, text.format(*values)) for label, text, *values in lines if None not in values]


def _elevation(run: dict[str, Any]) -> tuple[float | None, str]:
    learned = run["job"]["settings"].get("elevation_offset") == "auto"
    return run.get("elevation_offset_deg"), "as learned" if learned else "as set"


def _aiding_lines(run: dict[str, Any]) -> Iterator[Line]:
    if imu := run.get("imu"):
        yield from _sensor_lines("IMU", imu, run["scans"])
        if (offset := imu["clock_offset_s"]) is not None:
            side = "late" if offset >= 0 else "early"
            yield "IMU clock", "stamps are {:.1f} ms {}", 1000 * abs(offset), side
        yield "Gyro bias", "{} rad/s", _vector(imu["gyro_bias"], 5)
        yield "Accel bias", "{} m/s^2", _vector(imu["accel_bias"], 3)
    if wheels := run.get("wheels"):
        yield from _sensor_lines("Wheels", wheels, run["scans"])
        yield "Wheel scale", "the true speed is {:.4f} times theirs", wheels["scale"]


def _sensor_lines(label: str, sensor: dict[str, Any], scans: int) -> Iterator[Line]:
    counts = sensor["scans"]
    others = {"faulty": "faulty on", "learning": "being learned on", "absent": "no samples yet on"}
    rest = "".join(f", {words} {counts[state]}" for state, words in others.items() if counts[state])
    yield label, "{}: used on {} of {} scans{}", sensor["source"], counts["used"], scans, rest
    for remark in sensor["remarks"]:
        yield "", "{}", REMARK.format(**remark)


def _remark_lines(run: dict[str, Any]) -> Iterator[Line]:
    for kind, remarks in run.get("remarks", {}).items():
        commonest = sorted(remarks, key=lambda remark: -remark["scans"])[:MOST_CAUSES]
        for remark in remarks if kind == "warning" else commonest:
            yield kind.capitalize(), "{}", REMARK.format(**remark)


def _vector(values: list[float] | None, decimals: int) -> str | None:
    return None if values is None else ", ".join(f"{v:+.{decimals}f}" for v in np.ravel(values))


def _map_lines(run: dict[str, Any]) -> Iterator[Line]:
    summary, errors = run.get("map") or {}, run.get("map_errors") or {}
    yield "Loops", "{} kept, {} outvoted", summary.get("loops"), summary.get("loops_outvoted")
    yield "Prior map", "{}", summary.get("prior_map")
    yield (
        "Last pose in it",
        "{0[0]:.2f},{0[1]:.2f},{0[2]:.2f},{0[3]:.3f} (x,y,z in m, yaw in rad)",
        summary.get("last_pose"),
    )
    if run["job"].get("prior_map"):
        yield "Ties", "{} between this drive and the prior map", summary.get("ties")
    yield (
        "ATE in the map",
        "{:.4f} m, over {} poses",
        errors.get("ate_m"),
        errors.get("matched_poses"),
    )


def _map_verdict(run: dict[str, Any]) -> str:
    summary = run.get("map") or {}
    if "localised_scans" in summary:
        if not summary["localised_scans"]:
            return " No scan could be placed in the prior map."
        count, first = summary["localised_scans"], summary["first_localised_scan"]
        return f" Placed {count} in the prior map, the first at scan {first}."
    if "loops" in summary:
        count = summary["loops"]
        return f" Closed {count} loop{'s' * (count != 1)}." if count else " Found no loop to close."
    return ""
