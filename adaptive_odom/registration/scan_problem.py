"""The least-squares problem of aligning one scan with the map."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.geometry import Array
from adaptive_odom.registration.feature_map import FeatureMap
from adaptive_odom.registration.sums import BINS, TERMS, Linearisation, unpack
from adaptive_odom.registration.thinning import MAX_PATCHES, ThinnedScan
from adaptive_odom.robust import KernelFit
from adaptive_odom.robust.bins import median_residual

QUERIES = 2000
MATURE_SCANS = 20  # a cell seen this often is fully trusted to stand still
FEWEST_FOR_NOISE, LEAST_NOISE = 30, 2e-3  # residuals; metres
# The upper triangles of a 6x6 matrix's two diagonal blocks, as flat indices.
DOUBT_ENTRIES = np.add.outer([0, 21], [0, 1, 2, 7, 8, 14]).ravel()


@dataclass(frozen=True)
class Draw:
    """Which patches become queries, and how they are matched."""

    effort: float = 1.0  # times the usual number
    least_points: int = 1
    least_range: float = 0.0
    rigid: bool = False  # ignore the point times
    coarser: int = 0  # begin this many levels above the finest
    tolerance: float = 1.0  # scales how close a fit has to be to count as support


USUAL_DRAW = Draw()


class ScanProblem:
    def __init__(self, backend: Backend, feature_map: FeatureMap) -> None:
        self._backend, self._map = backend, feature_map
        self._queries = backend.zeros(MAX_PATCHES, "Query")
        self._count = backend.zeros(1, "int")
        self._sums = backend.zeros(TERMS, "double")
        self._select = backend.arguments(
            "select_queries", queries=self._queries, query_count=self._count
        )
        args = self._args = backend.arguments("linearise", queries=self._queries, sums=self._sums)
        self._motion, self._weak_axes = floats_of(args.motion), floats_of(args.weak_axes)
        self._weights = floats_of(args.weights).reshape(-1, BINS)
        self._doubt = np.frombuffer(args, np.float32, 12, type(args).position_doubt.offset)
        self.reset()

    def reset(self) -> None:
        """Forget what earlier scans taught."""
        self._args.typical_variance, self._typical_trust, self._noise = 0.02**2, 0.6, 0.03
        self._weak_axes[:] = 0.0
        self._chance = 0.1  # as a patch's; steered so as to draw QUERIES
        self._draw, self._origin = USUAL_DRAW, self._map.origin
        self.queries, self.reach, self.cell_size = 0, 1.0, 1.0

    def load(self, scan: ThinnedScan, draw: Draw = USUAL_DRAW) -> None:
        """Draw queries from the scan's patches, and forget earlier matches."""
        select, args, self._draw = self._select, self._args, draw
        self._backend.bind(select, patches=scan.patches)
        select.chance = draw.effort * self._chance
        select.least_mass, select.least_range = draw.least_points, draw.least_range
        select.time_scale = not draw.rigid
        self._backend.clear(self._count)
        self._backend.launch("select_queries", scan.count, select)
        self.queries, self.reach = int(self._backend.download(self._count)[0]), scan.reach
        args.map, self._origin = self._map.view, self._map.origin
        args.map.finest_level += draw.coarser
        self.cell_size = self._map.cell_size * 2**draw.coarser
        args.support_radius = draw.tolerance * (0.25 * self._map.cell_size + 0.03)
        args.mature_scans = min(self._map.scans, MATURE_SCANS)

    def linearize(
        self, pose: Array, rates: Array, fits: Sequence[KernelFit], doubt: Array
    ) -> Linearisation:
        """`doubt` is the covariance of the pose, by which the kernels are widened."""
        self._map.write_motion(self._motion, pose, rates)
        self._doubt[:] = doubt.take(DOUBT_ENTRIES)
        for row, fit in enumerate(fits):
            self._weights[row], self._args.scales[row] = fit.weights, fit.c
        # A kernel much wider than the noise says which residuals count, not that all are vague.
        self._args.weight_scale = max((fits[0].c / self._noise) ** 2, 1.0) / self._typical_trust
        self._backend.clear(self._sums)
        self._backend.launch("linearise", self.queries, self._args)
        return unpack(self._backend.download(self._sums))

    def learn(self, accepted: Linearisation, weak_axes: Array) -> None:
        """Carry over to the next scan what this one showed of the scene."""
        self._args.typical_variance, self._typical_trust = accepted.typical_match()
        planes = accepted.histograms[0]
        if planes.sum() > FEWEST_FOR_NOISE:
            self._noise = max(2 * median_residual(planes), LEAST_NOISE)
        self.distrust(weak_axes)
        self.steer_draw()

    def distrust(self, weak_axes: Array) -> None:
        """From now on, take slight tilts of the normals towards these two axes for noise."""
        self._weak_axes[:] = weak_axes.ravel()

    def steer_draw(self) -> None:
        """Bring the next usual draw nearer to QUERIES, or to more for a weak axis."""
        if self._draw != USUAL_DRAW:
            return
        wanted = QUERIES * (1.6 if self._weak_axes.any() else 1.0)
        self._chance = min(self._chance * min(wanted / max(self.queries, 1), 2.0), 1.0)

    def fitted_queries(self) -> Array:
        """The `Query` records as the last iteration left them. Copy them to keep them."""
        return self._backend.download(self._queries)[: self.queries]

    def weighted_points(self) -> Array:
        """The queries in the map's frame, each with its weight."""
        queries = self.fitted_queries()
        position = np.column_stack([queries["position"][axis] for axis in "xyz"])
        return np.column_stack([position + self._origin, queries["weight"]])
