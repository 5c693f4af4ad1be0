"""Tracking in a recording: every scan gets a pose, and waits for its samples by the stamps."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from adaptive_odom.estimate import Status
from adaptive_odom.io.recording import Recording
from adaptive_odom.odometry import Odometry
from adaptive_odom.scan import Message, Scan, topic_names
from adaptive_odom.tracking.aiding import CLOCK_MARGIN_NS, Arrival
from adaptive_odom.tracking.mounts import Mounts
from adaptive_odom.tracking.scan_order import is_blank, rough_end_ns
from adaptive_odom.tracking.tracker import Tracked, Tracker

MOST_HELD_SCANS = 10  # that wait for samples which a recorder wrote late, or which never come


class RecordingTracker(Tracker):
    """Iterating gives a result for each scan, or each round of several LiDARs' scans.

    The tracker's points are those of the last one.
    """

    def __init__(self, recording: Recording, odometry: Odometry) -> None:
        mounts = Mounts(recording.static_frames(), recording.base_frame, recording.T_base_sensor)
        topics = topic_names(recording.topic)
        rig_frame = recording.sensor_frame if len(topics) > 1 else ""
        super().__init__(odometry, mounts, lambda _, text: recording.warn(text), topics, rig_frame)
        self._recording = recording

    def __iter__(self) -> Iterator[Tracked]:
        T_odom_base = np.eye(4)
        for index, arrival in enumerate(self._with_samples(self._gathered())):
            broken = self._order.check_stamp(arrival.scan)
            if broken and not is_blank(arrival.scan):
                if broken.restart:
                    self._recording.warn_of_scan(
                        f"Time jumps back at scan {index}: a new map begins at the last pose"
                    )
                    self.restart(T_odom_base)
                elif broken.same_stamp:
                    self._recording.warn(
                        "Scans share a stamp; if the stamps are wrong, --rate replaces them"
                    )
            # A late scan goes to the estimator too, which calls it unusable.
            tracked = self.express(self.register(arrival))
            assert tracked  # the mount was given
            T_odom_base = tracked.estimate.pose
            yield tracked
            if tracked.estimate.status != Status.UNUSABLE:
                self.check_mounts()

    def _gathered(self) -> Iterator[Message]:
        for message in self._recording.messages():
            yield from self.gather(message) if isinstance(message, Scan) else [message]
        yield from self._rig.flush() if self._rig else []

    def _with_samples(self, messages: Iterable[Message]) -> Iterator[Arrival]:
        """Each scan, once the samples have passed the end of its sweep."""
        held: deque[tuple[Arrival, int]] = deque()
        try:
            for message in messages:
                if isinstance(message, Scan):
                    # A scan that could not be read has no frame of its own.
                    scan = replace(message, frame_id=self._recording.sensor_frame)
                    held.append((self.receive(scan), rough_end_ns(scan)))
                else:
                    self.add(message)
                while held and (len(held) > MOST_HELD_SCANS or self._has_passed(held[0][1])):
                    yield held.popleft()[0]
        except (OSError, ValueError):  # the scans before a fault keep their poses
            yield from (arrival for arrival, _ in held)
            raise
        yield from (arrival for arrival, _ in held)

    def _has_passed(self, end_ns: int) -> bool:
        newest = (self._aiding.imu.newest_ns, self._aiding.wheels.newest_ns)
        return all(ns is None or ns >= end_ns + CLOCK_MARGIN_NS for ns in newest)
