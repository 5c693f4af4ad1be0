"""α and c over the last half minute, each on axes of its own."""

from __future__ import annotations

import time
from collections import deque
from typing import Any

import numpy as np
from matplotlib.backends.backend_qtagg import FigureCanvasQTAgg
from matplotlib.figure import Figure

SPAN = 30.0  # s
MOST_SAMPLES = 6000  # fill the span at up to 200 scans a second


class Curve:
    def __init__(self, axes: Any, title: str, colour: str) -> None:
        self._axes, self._title = axes, title
        self._samples: deque[tuple[float, float]] = deque(maxlen=MOST_SAMPLES)
        self._drawn: tuple[float, float] | None = None
        (self._line,) = axes.plot([], [], color=colour, linewidth=1.2)
        axes.set_title(title, loc="left")
        axes.set_xlim(-SPAN, 0)
        axes.grid(alpha=0.3)

    def receive(self, message: Any) -> None:
        self._samples.append((time.monotonic(), message.data))

    def update(self) -> bool:
        """Whether there is anything new to draw."""
        samples = list(self._samples)
        if not samples or samples[-1] is self._drawn:
            return False
        self._drawn = last_time, last_value = samples[-1]
        times, values = np.transpose(samples)
        shown = times >= last_time - SPAN
        self._line.set_data(times[shown] - last_time, values[shown])
        now = "none under this kernel" if np.isnan(last_value) else f"{last_value:.3g}"
        self._axes.set_title(f"{self._title}: {now}", loc="left")
        self._axes.relim()
        self._axes.autoscale_view(scalex=False)
        return True


class Plots(FigureCanvasQTAgg):
    def __init__(self) -> None:
        super().__init__(Figure())
        margins = {"left": 0.09, "right": 0.98, "top": 0.94, "bottom": 0.09}
        shape, scale = self.figure.subplots(2, sharex=True, gridspec_kw=margins)
        scale.set_xlabel("Seconds before the last scan")
        self.curves = {
            "alpha": Curve(shape, "Shape α", "tab:blue"),
            "c": Curve(scale, "Scale c, in metres", "tab:orange"),
        }

    def refresh(self) -> None:
        changed = [curve.update() for curve in self.curves.values()]
        if any(changed):
            self.draw()
