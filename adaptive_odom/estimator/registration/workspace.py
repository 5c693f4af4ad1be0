"""Everything that lives on one device, and is lost with it."""

from __future__ import annotations

from adaptive_odom.compute.backend import Backend
from adaptive_odom.config import Config
from adaptive_odom.estimator.registration.feature_map import FeatureMap
from adaptive_odom.estimator.registration.keyframes import Keyframes
from adaptive_odom.estimator.registration.scan_problem import ScanProblem
from adaptive_odom.estimator.registration.steadying import Steadier
from adaptive_odom.estimator.registration.thinning import ThinnedScan, Thinner


class Workspace:
    def __init__(self, backend: Backend, config: Config) -> None:
        self.backend, self.device = backend, backend.name
        self.thinner = Thinner(backend, config)
        self.steadier = Steadier(backend)
        self.map = FeatureMap(backend, config.max_range)
        self.problem = ScanProblem(backend, self.map, config.effort)
        self._effort, self.keyframes = config.effort, Keyframes(config.effort)
        self.last_scan: ThinnedScan | None = None  # the newest that was accepted

    def clear(self) -> None:
        self.map.clear()
        self.problem.reset()
        self.keyframes, self.last_scan = Keyframes(self._effort), None
