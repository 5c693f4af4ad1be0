"""`~/odom_predicted`: the last scan's pose, carried on by each IMU sample."""

from __future__ import annotations

from collections import deque
from itertools import takewhile
from typing import Any

from nav_msgs.msg import Odometry

from adaptive_odom.estimate import Estimate
from adaptive_odom.ros.messages import fill_covariances, fill_motion, header_of
from adaptive_odom.scan import ImuSample
from adaptive_odom.tracking.aiding import CLOCK_MARGIN_NS
from adaptive_odom.tracking.predictor import Predictor

DEPTH = 100
KEPT_SAMPLES = 2000  # that may have come since the scan that has just been registered
CLOCK_JUMP_NS = 500_000_000  # a longer step back begins another lap of a bag


class Predictions:
    """The worker hands over a predictor after each scan, and the IMU's thread does the rest.

    So predictions keep their pace while a scan is being registered.
    """

    def __init__(self, node: Any, odom_frame: str) -> None:
        self._publisher = node.create_publisher(Odometry, "~/odom_predicted", DEPTH)
        self._message = Odometry(header=header_of(0, odom_frame))
        self._recent: deque[ImuSample] = deque(maxlen=KEPT_SAMPLES)
        self._offered: tuple[Predictor, Estimate] | None = None
        self._in_use: Predictor | None = None
        self._published_ns: int | None = None

    def are_wanted(self) -> bool:
        return bool(self._publisher.get_subscription_count())

    def go_on_from(self, predictor: Predictor, estimate: Estimate) -> None:
        self._offered = (predictor, estimate)

    def pause(self) -> None:
        self._offered = None

    def add(self, sample: ImuSample) -> None:
        if self._recent and sample.stamp_ns < self._recent[-1].stamp_ns - CLOCK_JUMP_NS:
            self._recent.clear()
        if (offered := self._offered) is not None:
            if offered[0] is not self._in_use:
                self._take_up(*offered)
            if offered[0].advance(sample):
                self._publish(offered[0])
        self._recent.append(sample)

    def _take_up(self, predictor: Predictor, estimate: Estimate) -> None:
        if self._in_use and predictor.scan_stamp_ns <= self._in_use.scan_stamp_ns:
            self._published_ns = None  # time has jumped back
        self._in_use = predictor
        fill_covariances(self._message, estimate)
        oldest_ns = predictor.scan_stamp_ns - CLOCK_MARGIN_NS
        since = [*takewhile(lambda sample: sample.stamp_ns > oldest_ns, reversed(self._recent))]
        for sample in reversed(since):
            predictor.advance(sample)

    def _publish(self, predictor: Predictor) -> None:
        predicted = predictor.prediction()
        # A new estimate of the clocks' offset may step back by a sample or two.
        if self._published_ns is None or predicted.stamp_ns > self._published_ns:
            self._published_ns = predicted.stamp_ns
            self._message.child_frame_id = predicted.frame_id
            fill_motion(self._message, predicted.stamp_ns, predicted.pose, predicted.twist)
            self._publisher.publish(self._message)
