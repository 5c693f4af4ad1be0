"""Das and Gross's Table III: each kernel's horizontal RMS against the loop-closed trajectory."""

from __future__ import annotations

from adaptive_odom.evaluation.metrics import horizontal_error
from adaptive_odom.geometry import invert
from benchmarks.mapping import drives
from benchmarks.mapping.loops import close
from benchmarks.report import table

THEIR_GRID = {"kernel_alpha_min": -4.0, "kernel_alpha_step": 0.5}
METHODS = {
    "Huber": {"kernel": "huber"},
    "FastReg": {"kernel": "gnc"},
    "RKO": {"kernel": "rko", "kernel_scale": 1.0, **THEIR_GRID},
    "SRKO": {"kernel": "srko", **THEIR_GRID},
    "SRKO\\*": {"kernel": "srko_const", **THEIR_GRID},
    "`adaptive`": {},
}
# Stretches that end in a revisit.
STRETCHES = {"kitti-00": slice(0, 700), "campus": slice(280, 660), "avia": slice(0, 314)}


def table_3() -> str:
    rows = []
    for name, scans in STRETCHES.items():
        runs = [drives.recorded(name, scans, **settings) for settings in METHODS.values()]
        reference = close(runs[-1]).poses
        # The error is taken along the first scan's axes, which are roughly level.
        level = invert(reference[0]) @ reference
        errors = (horizontal_error(run.poses, level) for run in runs)
        rows.append([f"`{name}` {scans.start}-{scans.stop - 1}", *errors])
    return table(("Scans", *METHODS), rows)
