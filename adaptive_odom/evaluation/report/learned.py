"""Pictures of what a run learned about its sensors: the IMU, the wheels and the beams."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptive_odom.evaluation.aiding import STATES
from adaptive_odom.evaluation.report import page
from adaptive_odom.evaluation.report.figures import (
    BLUE,
    GREEN,
    LEGEND_ABOVE,
    ORANGE,
    RED,
    new_figure,
)
from adaptive_odom.geometry import Array

STATE_COLOURS = dict(zip(STATES, ("#dddddd", ORANGE, BLUE, RED), strict=True))


def sensor_pictures(run: dict[str, Any], seconds: Array, rows: Array) -> Iterator[str]:
    if np.ptp(rows["elevation_offset"]) > 0:
        yield _elevation(seconds, rows)
    if sensors := [name for name in ("imu", "wheels") if run[name]]:
        yield _aiding(seconds, rows, sensors)


def _elevation(seconds: Array, rows: Array) -> str:
    figure = new_figure(10, 2.2)
    axes = figure.subplots()
    axes.plot(seconds, rows["elevation_offset"], color=BLUE)
    axes.set(xlabel="time (s)", ylabel="offset (deg)")
    caption = "The angle that was added to every beam's elevation, as it was learned while driving."
    return page.picture("Beam elevation", caption, figure)


def _aiding(seconds: Array, rows: Array, sensors: list[str]) -> str:
    learned = rows["imu_learned"]
    heights = [0.35 * len(sensors), *[1.4] * 3 * bool(np.isfinite(learned).any())]
    figure = new_figure(10, sum(heights) + 1)
    grid = {"height_ratios": heights}
    states, *others = figure.subplots(len(heights), sharex=True, squeeze=False, gridspec_kw=grid)[
        :, 0
    ]
    _plot_states(states, seconds, rows, sensors)
    caption = "When each sensor was used."
    if others:
        clock, gyro, accelerometer = others
        clock.plot(seconds, 1000 * learned[:, 0], color=BLUE)
        clock.set_ylabel("stamps late\nby (ms)")
        for axis, colour in enumerate((BLUE, ORANGE, GREEN)):
            gyro.plot(seconds, learned[:, 1 + axis], color=colour, label="xyz"[axis])
            accelerometer.plot(seconds, learned[:, 4 + axis], color=colour)
        gyro.set_ylabel("gyro bias\n(rad/s)")
        accelerometer.set_ylabel("accel bias\n(m/s²)")
        gyro.legend(ncol=3, **LEGEND_ABOVE)
        caption += " Below, the IMU's clock offset, and its biases along its own axes."
    figure.axes[-1].set_xlabel("time (s)")
    return page.picture(" and ".join(map(_title, sensors)).replace(" W", " w"), caption, figure)


def _plot_states(axes: Any, seconds: Array, rows: Array, sensors: list[str]) -> None:
    """A band for each sensor. A scan's state holds for the time since the scan before."""
    bars = {}
    for height, sensor in enumerate(sensors):
        states = rows[sensor][1:]
        starts = np.flatnonzero(np.diff(states, prepend=len(STATES)))
        spans = np.column_stack([seconds[starts], np.diff(seconds[[*starts, -1]])])
        for number in np.unique(states):
            name = STATES[number]
            bars[name] = axes.broken_barh(
                spans[states[starts] == number], (height - 0.4, 0.8), facecolor=STATE_COLOURS[name]
            )
    axes.set_yticks(range(len(sensors)), list(map(_title, sensors)))
    axes.legend(bars.values(), bars.keys(), ncol=len(STATES), **LEGEND_ABOVE)


def _title(sensor: str) -> str:
    return "IMU" if sensor == "imu" else "Wheels"
