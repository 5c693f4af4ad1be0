"""Das and Gross's Table III: each kernel's horizontal RMS against the loop-closed trajectory."""

from __future__ import annotations

from adaptive_odom.evaluation.metrics import horizontal_error
from adaptive_odom.geometry import invert
from benchmarks.mapping import drives
from benchmarks.mapping.loops import closed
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
# `campus` up to where its scans become tiny and its reference doubtful.
RECORDINGS = {"kitti-00": slice(None), "campus": slice(820), "avia": slice(None)}


def table_3() -> str:
    rows = []
    for name, scans in RECORDINGS.items():
        reference = closed(name).poses[scans]
        runs = (
            drives.recorded(name, scans if kw else slice(None), **kw) for kw in METHODS.values()
        )
        # The error is taken along the first scan's axes, as the sensors are mounted level.
        level = invert(reference[0]) @ reference
        rows.append([f"`{name}`", *(horizontal_error(run.poses[scans], level) for run in runs)])
    return table(("Recording", *METHODS), rows)
