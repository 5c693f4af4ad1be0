"""Finds out whether a 2D laser sweeps the way that its point times say.

Some drivers reverse the ranges and keep the times. A map that was deskewed the wrong way bears
that way out, so the other way gets a map of its own until one of the two fits clearly better.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimate import Estimate
from adaptive_odom.estimator.pipeline import Pipeline
from adaptive_odom.estimator.registration.sensor.intake import Delivery
from adaptive_odom.robust.bins import RESIDUALS

# A vote is the log ratio of two typical residuals, less what chance gives.
CHANCE, MOST_VOTE, VERDICT = 0.1, 0.5, 1.0
MOST_TURN = 30.0  # rad; if so much turning shows no difference, there is none to speak of
_LOG_RESIDUALS = np.log(np.maximum(RESIDUALS, 1e-3))


class DirectionCheck:
    def __init__(self, pipeline: Pipeline, config: Config) -> None:
        self._pipeline, self._config = pipeline, config
        self._rival: Pipeline | None = None
        self._votes = self._turned = 0.0
        self._is_settled = pipeline.intake.is_reversed

    def hear(self, delivery: Delivery, estimate: Estimate) -> None:
        """Takes a sweep and what became of it. With a verdict the pipeline may begin a new map."""
        pipeline, sweep = self._pipeline, delivery.sweep
        if self._is_settled or not (sweep and sweep.plane) or sweep.times is None:
            return
        backwards, state = sweep.reversed(), pipeline.filter.state
        if self._rival is None and state:
            self._rival = Pipeline(self._config, pipeline.work.backend)
            self._rival.T_odom_map = state.motion.pose
        if self._rival is None:
            return
        other = self._rival.register(Delivery(sweep.end, backwards, backwards))
        ours, theirs = estimate.planes.histogram, other.planes.histogram
        if ours.any() and theirs.any():
            ratio = float((ours / ours.sum() - theirs / theirs.sum()) @ _LOG_RESIDUALS)
            self._votes += np.sign(ratio) * min(max(abs(ratio) - CHANCE, 0.0), MOST_VOTE)
        self._turned += float(np.linalg.norm(estimate.twist[3:])) * sweep.duration
        if self._votes > VERDICT and (state := self._rival.filter.state):
            pipeline.intake.reverse()
            scan = pipeline.work.thinner.thin(backwards, pipeline.work.last_scan)
            pipeline.begin_map(scan, replace(state.motion, pose=other.pose))
        if abs(self._votes) > VERDICT or self._turned > MOST_TURN:
            self._is_settled, self._rival = True, None
