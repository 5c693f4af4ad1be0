"""`~/odom_predicted`: the last scan's pose, carried on by each IMU sample."""

from __future__ import annotations

from collections import deque
from itertools import takewhile
from typing import Any, NamedTuple

from nav_msgs.msg import Odometry

from adaptive_odom.ros.odometry.cdr import OdometryBytes
from adaptive_odom.scan import ImuSample
from adaptive_odom.tracking.predictor import Predictor

DEPTH = 100
KEPT_SAMPLES = 2000  # that may have come since the scan that has just been registered
CLOCK_JUMP_NS = 500_000_000  # a longer step back begins another lap of a bag


class Start(NamedTuple):
    """What the predictions after one scan need."""

    predictor: Predictor
    message: OdometryBytes
    seen_until_ns: int  # the stamp of the last sample that the predictor has had


class Predictions:
    """The worker hands over a predictor after each scan, and the IMU's thread does the rest.

    So predictions keep their pace while a scan is being registered.
    """

    def __init__(self, node: Any) -> None:
        self._publisher = node.create_publisher(Odometry, "~/odom_predicted", DEPTH)
        self._recent: deque[ImuSample] = deque(maxlen=KEPT_SAMPLES)
        self._offered: Start | None = None
        self._in_use: Start | None = None
        self._published_ns: int | None = None

    def are_wanted(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def go_on_from(self, odometry: Odometry, predictor: Predictor, clock_offset: float) -> None:
        """They take their frames and covariances from the scan's `odometry`."""
        seen_until_ns = predictor.prediction().stamp_ns + round(1e9 * clock_offset)
        self._offered = Start(predictor, OdometryBytes(odometry), seen_until_ns)

    def pause(self) -> None:
        self._offered = None

    def add(self, sample: ImuSample) -> None:
        if self._recent and sample.stamp_ns < self._recent[-1].stamp_ns - CLOCK_JUMP_NS:
            self._recent.clear()
        if (start := self._offered) is not None:
            if start is not self._in_use:
                self._take_up(start)
            if start.predictor.advance(sample):
                self._publish(start)
        self._recent.append(sample)

    def _take_up(self, start: Start) -> None:
        if self._in_use and start.predictor.scan_stamp_ns <= self._in_use.predictor.scan_stamp_ns:
            self._published_ns = None  # time has jumped back
        self._in_use = start
        unseen = takewhile(lambda s: s.stamp_ns > start.seen_until_ns, reversed(self._recent))
        for sample in reversed(list(unseen)):
            start.predictor.advance(sample)

    def _publish(self, start: Start) -> None:
        now = start.predictor.prediction()
        # A new estimate of the clocks' offset may step back by a sample or two.
        if self._published_ns is None or now.stamp_ns > self._published_ns:
            self._published_ns = now.stamp_ns
            self._publisher.publish(start.message.of(now.stamp_ns, now.pose, now.twist))
