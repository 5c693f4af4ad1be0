"""Feeds a recording to the odometry, scan by scan."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from adaptive_odom.estimate import Estimate
from adaptive_odom.geometry import Array
from adaptive_odom.io.recording import Recording
from adaptive_odom.odometry import Odometry
from adaptive_odom.tracking.recorded import RecordingTracker
from adaptive_odom.tracking.tracker import Tracked, Tracker


@dataclass(frozen=True)
class Step:
    index: int
    tracked: Tracked
    tracker: Tracker  # has this scan's points until the next step

    @property
    def stamp_ns(self) -> int:
        """The instant that the pose describes."""
        return self.tracked.stamp_ns

    @property
    def estimate(self) -> Estimate:
        """Of the base frame if there is one, else of the sensor."""
        return self.tracked.estimate

    @property
    def pose(self) -> Array:
        return self.tracked.estimate.pose

    @property
    def seconds(self) -> float:
        """Spent in the estimator."""
        return self.tracked.seconds


def replay(recording: Recording, odometry: Odometry) -> Iterator[Step]:
    """One step for every scan, with the recording's IMU and wheels. Poses start at the identity."""
    tracker = RecordingTracker(recording, odometry)
    numbered = enumerate(tracker, recording.first_scan)
    return (Step(index, tracked, tracker) for index, tracked in numbered)
