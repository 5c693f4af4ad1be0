"""Live 3D through Rerun: the scan coloured by the kernel's weights, the path, α and c."""

from __future__ import annotations

import math
import os
import sys
from pathlib import Path

import numpy as np

from adaptive_odom.evaluation.replay import Step
from adaptive_odom.geometry import Array

REJECTED, TRUSTED = np.array([230, 50, 30]), np.array([90, 180, 235])
PATH_COLOUR = (255, 200, 60)


class Viewer:
    """Opens a window, or records into `file` for `rerun FILE` to show later."""

    def __init__(self, file: Path | None) -> None:
        try:
            import rerun
        except ImportError:
            raise ValueError(
                "--view needs Rerun: install the `view` extra, or `pip install rerun-sdk`"
            ) from None
        has_screen = os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")
        if file is None and sys.platform == "linux" and not has_screen:
            raise ValueError("--view finds no display; --view-file FILE.rrd records without one")
        self._rerun, self._stream = rerun, rerun.RecordingStream("adaptive_odom")
        self._last_position: Array | None = None
        try:
            if file is None:
                self._stream.spawn()
            else:
                file.parent.mkdir(parents=True, exist_ok=True)
                self._stream.save(file)
        except RuntimeError as error:
            raise ValueError(f"Rerun did not start: {error}") from error
        self._stream.log("odom", rerun.ViewCoordinates.RIGHT_HAND_Z_UP, static=True)

    def __call__(self, step: Step, weighted_points: Array) -> None:
        rerun, log, position = self._rerun, self._stream.log, step.pose[:3, 3]
        self._stream.set_time("scan", sequence=step.index)
        colours = weight_colours(weighted_points[:, 3])
        log("odom/scan", rerun.Points3D(weighted_points[:, :3], colors=colours))
        log(
            "odom/pose",
            rerun.Arrows3D(
                origins=[position] * 3,
                vectors=step.pose[:3, :3].T,
                colors=255 * np.eye(3, dtype=np.uint8),
            ),
        )
        if self._last_position is not None:
            # An entity for each step, as sending the whole path each time would grow quadratically.
            segment = rerun.LineStrips3D([[self._last_position, position]], colors=PATH_COLOUR)
            log(f"odom/path/{step.index}", segment)
        self._last_position = position
        for name, value in (("alpha", step.estimate.alpha), ("c", step.estimate.c)):
            if math.isfinite(value):
                log(name, rerun.Scalars(value))

    def close(self) -> None:
        self._stream.disconnect()


def weight_colours(weights: Array) -> Array:
    colours: Array = REJECTED + np.clip(weights, 0, 1)[:, None] * (TRUSTED - REJECTED)
    return colours.astype(np.uint8)
