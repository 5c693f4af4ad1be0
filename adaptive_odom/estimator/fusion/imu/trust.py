"""Decides how much of the IMU to use, by whose predictions the scans bear out."""

from __future__ import annotations

import enum


class Use(enum.IntEnum):
    """Each adds one sensor to the one before, and indexes the priors that are compared."""

    NONE = 0
    GYRO = 1
    BOTH = 2


# All are log likelihood ratios of a prediction with a sensor to one without it.
MOST_GAIN, MOST_LOSS = 3.0, 8.0  # from one scan: trust is won in a few, and one glitch is forgiven
TRUSTED, FAULTY = 5.0, -10.0
CEILING, FLOOR = 25.0, -12.0  # bound how long the past outweighs the present


class Trust:
    """A cumulative sum test for one sensor."""

    def __init__(self) -> None:
        self._sum = 0.0
        self.faulty = False  # it has been refuted, and not been trusted since

    def __bool__(self) -> bool:
        return self._sum > TRUSTED

    @property
    def is_full(self) -> bool:
        return self._sum > CEILING - MOST_LOSS

    @property
    def refuted(self) -> bool:
        return self._sum < FAULTY

    def add(self, log_ratio: float) -> None:
        gain = min(max(log_ratio, -MOST_LOSS), MOST_GAIN)
        self._sum = min(max(self._sum + gain, FLOOR), CEILING)
        self.faulty = self.refuted or (self.faulty and not self)

    def reopen(self) -> None:
        """The evidence so far was about something else."""
        self._sum = 0.0
