"""The least-squares problem of aligning one scan with the map."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.geometry import Array
from adaptive_odom.registration.feature_map import FeatureMap
from adaptive_odom.registration.sums import BINS, TERMS, Linearisation, unpack
from adaptive_odom.registration.thinning import MAX_PATCHES, ThinnedScan
from adaptive_odom.robust import RESIDUALS, KernelFit

QUERIES = 2500


class ScanProblem:
    def __init__(self, backend: Backend, feature_map: FeatureMap) -> None:
        self._backend, self.map = backend, feature_map
        self._queries = backend.zeros(MAX_PATCHES, "Query")
        self._count = backend.zeros(1, "int")
        self._sums = backend.zeros(TERMS, "double")
        self._select = backend.arguments(
            "select_queries", queries=self._queries, query_count=self._count
        )
        self._args = backend.arguments("linearise", queries=self._queries, sums=self._sums)
        self._weights = floats_of(self._args.weights).reshape(-1, BINS)
        self.weak_axes = floats_of(self._args.weak_axes).reshape(2, 3)
        self.queries = 0
        self.reach = 1.0
        self.rigid = False

    def load(self, scan: ThinnedScan, queries: int = QUERIES) -> None:
        """Draw about this many of the scan's patches, and forget earlier matches."""
        self._backend.bind(self._select, patches=scan.patches)
        self._select.time_scale = 0.0 if self.rigid else 1.0
        self._select.share = queries / scan.count
        self._backend.clear(self._count)
        self._backend.launch("select_queries", scan.count, self._select)
        self.queries, self.reach = int(self._backend.download(self._count)[0]), scan.reach
        self._args.map = self.map.view
        self._args.support_radius = 0.25 * self.map.cell_size + 0.03

    def linearize(self, pose: Array, rates: Array, fits: Sequence[KernelFit]) -> Linearisation:
        self.map.write_motion(self._args.motion, pose, rates)
        for row, fit in enumerate(fits):
            self._weights[row] = fit.weights
        self._backend.clear(self._sums)
        self._backend.launch("linearise", self.queries, self._args)
        return unpack(self._backend.download(self._sums))

    def weighted_points(self) -> Array:
        """The queries in the map's frame, each with its weight as a share of the greatest."""
        queries = self._backend.download(self._queries)[: self.queries]
        result = np.zeros((len(queries), 4))
        result[:, :3] = np.column_stack([queries["matched_at"][axis] for axis in "xyz"])
        result[:, :3] += self.map.origin
        for kind, weights in enumerate(self._weights):
            rows = queries["kind"] == kind
            result[rows, 3] = np.interp(
                queries["squared_residual"][rows], RESIDUALS**2, weights / max(weights.max(), 1e-30)
            )
        return result
