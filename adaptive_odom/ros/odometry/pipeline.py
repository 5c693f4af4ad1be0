"""A scan's way through the node, from its message to all that is published of it."""

from __future__ import annotations

import threading
import time
from dataclasses import replace
from functools import partial
from typing import Any

from adaptive_odom.io.pointcloud import CloudDecoder, CloudError
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.odometry.backlog import Backlog
from adaptive_odom.ros.odometry.findings import Findings
from adaptive_odom.ros.odometry.health import Health, ScanTimes, kind_of
from adaptive_odom.ros.odometry.outputs import Outputs
from adaptive_odom.ros.odometry.pace import Pace
from adaptive_odom.ros.odometry.predictions import Predictions
from adaptive_odom.ros.odometry.viewers import Viewers
from adaptive_odom.ros.odometry.worker import Worker
from adaptive_odom.scan import ImuSample, WheelSample, topic_names
from adaptive_odom.tracking.aiding import Arrival
from adaptive_odom.tracking.live import LiveTracker


class Pipeline:
    """Only the worker's thread touches the estimator. `worker.stop()` ends it."""

    def __init__(self, node: Any, config: NodeConfig, health: Health) -> None:
        self._context, self._health = node.context, health
        # Ahead of the tracker, whose GPU check can take longer than rqt_plot waits for topics.
        self._outputs = Outputs(node, config)
        self._predictions = Predictions(node)
        self.tracker = LiveTracker(config, health)
        self._viewers = Viewers(node, config, self.tracker)
        # With several LiDARs, what is said of a message names its topic.
        names = topic_names(config.topic)
        self._labels = [f"{name}: " for name in names] if len(names) > 1 else [""]
        self._decoders = [
            CloudDecoder(config, partial(self._warn_of_cloud, label)) for label in self._labels
        ]
        self._findings = Findings(health, config.fixed_elevation_offset is None)
        self._estimator_free_at = 0.0
        self.hurry = threading.Event()  # set while a scan or a prediction waits for samples
        self.worker = Worker(Backlog(config.queue_size, self._on_drop), self._on_failure)
        self.pace = Pace(self.worker.occupation, config.kernel)

    def take_scan(self, message: Any, lidar: int) -> None:
        """Decoded here, so that a broken message cannot push a good scan out of the queue."""
        arrived = time.perf_counter()
        self.hurry.set()
        self._health.counts["received"] += 1
        decoder = self._decoders[lidar]
        decode = decoder.decode_livox if isinstance(message, bytes) else decoder.decode
        try:
            scan = decode(message)
        except CloudError as error:
            self._health.skip(kind_of(str(error)), f"{self._labels[lidar]}{error}")
            return
        for gathered in self.tracker.gather(replace(scan, lidar=lidar)):
            self.pace.note_scan(gathered.stamp)
            arrival, queued = self.tracker.receive(gathered), time.perf_counter()
            self.worker.offer(partial(self._process, arrival, arrived, queued), gathered.stamp)

    def take_sample(self, sample: ImuSample | WheelSample) -> None:
        self.tracker.add(sample)
        if isinstance(sample, ImuSample):
            self._predictions.add(sample)

    def reconfigure(self, config: NodeConfig) -> None:
        def apply() -> None:
            self.tracker.reconfigure(config)
            self.pace.kernel = config.kernel

        self.worker.interject(apply)

    def refresh_viewers(self) -> None:
        if self._viewers.watched():
            self.worker.interject(self._viewers.publish_path_and_map)

    def note_jump(self) -> None:
        self._outputs.note_jump()
        self._predictions.pause()

    def _process(self, arrival: Arrival, arrived: float, queued: float) -> None:
        behind = max(self._estimator_free_at - queued, 0.0)
        taken_up = time.perf_counter()
        self.hurry.set()
        self.tracker.wait_for_imu(arrival)
        if not (predicting := self._predictions.are_wanted()):
            self.hurry.clear()
        started, cpu_at_start = time.perf_counter(), time.process_time()
        tracked = self.tracker.track(arrival)
        self.pace.note_cost(time.perf_counter() - started, time.process_time() - cpu_at_start)
        if tracked is None:
            self._estimator_free_at = time.perf_counter()
            return
        message = self._outputs.odometry_message(tracked)
        self._estimator_free_at = time.perf_counter()
        for_imu = started - taken_up
        own = self._estimator_free_at - arrived - behind - for_imu - tracked.seconds
        self.pace.note_pose()
        self._outputs.publish_pose(message, tracked, self.tracker.config.publish_tf)
        imu = tracked.estimate.imu
        if imu and predicting and (predictor := self.tracker.predictor()):
            self._predictions.go_on_from(message, predictor, imu.clock_offset)
        else:
            self._predictions.pause()
        self._findings.note(tracked.estimate)
        self._health.record(tracked.estimate, ScanTimes(tracked.seconds, behind, own, for_imu))
        self._outputs.publish_status(tracked, self._viewers.publish_deskewed(tracked))
        self._viewers.publish_aligned(tracked)
        self.tracker.update_map()
        self.tracker.check_mounts()

    def _warn_of_cloud(self, label: str, text: str) -> None:
        self._health.logger.warning(label + text)

    def _on_drop(self) -> None:
        self._health.drop(self.pace.cause_of_overload())

    def _on_failure(self, trace: str) -> None:
        if self._context.ok():  # publishing fails once ROS is shut down
            self._health.error("failure", f"A scan could not be handled:\n{trace}")
