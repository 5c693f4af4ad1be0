"""The least-squares problem of aligning one scan with the map."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.compute.layout import CONSTANTS, dtype_of, vectors_of
from adaptive_odom.estimator.registration.feature_map import FeatureMap
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.support import Support
from adaptive_odom.estimator.registration.surroundings import Surroundings
from adaptive_odom.estimator.registration.thinning import MAX_PATCHES, ThinnedScan, rays_of
from adaptive_odom.geometry import Array, adjoint
from adaptive_odom.robust import KernelFit
from adaptive_odom.robust.bins import median_residual

QUERY_WORDS, TILE_ITEMS = dtype_of("Query").itemsize // 4, CONSTANTS["TILE_ITEMS"]
TERMS, BINS = CONSTANTS["TERMS"], CONSTANTS["BINS"]
QUERIES = 2000  # at an effort of 1
WEAK_AXIS_QUERIES = 1.6  # times as many where an axis is weak, since few of them constrain it
INERTIAL_QUERIES = 0.55  # times as many where an IMU predicts the whole motion
FIRST_CHANCE = 0.1  # of a patch to be drawn; from then on it is steered
FIRST_VARIANCE, FIRST_TRUST, FIRST_NOISE = 0.02**2, 0.6, 0.03  # m^2; 0..1; m
FEWEST_FOR_NOISE, LEAST_NOISE = 30, 2e-3  # residuals; m
SUPPORT_CELLS, SUPPORT_NOISE = 0.25, 0.03  # a fit is close within so many cells and metres
# What a match along a weak axis may be off by: this share of the prior's deviation, within these
# metres. With more, a slow start clings to the spot where the first scans were taken.
WEAK_NOISE_SHARE, WEAK_NOISE = 0.25, (0.01, 0.02)
SPIN_AXIS_INTERVAL = 64  # scans; a mount seldom changes


class ScanProblem:
    def __init__(self, backend: Backend, feature_map: FeatureMap, effort: float = 1.0) -> None:
        self.backend, self.map, self._effort = backend, feature_map, effort
        self._queries = backend.zeros(MAX_PATCHES * QUERY_WORDS, "float")
        self._count = backend.zeros(1, "int")
        self._sums = [backend.zeros(TERMS, "double") for _ in range(2)]  # used in turn
        self._select = backend.arguments(
            "select_queries", queries=self._queries, query_count=self._count
        )
        args = self._args = backend.arguments(
            "linearise", queries=self._queries, query_count=self._count
        )
        backend.bind(args, sums=self._sums[0], next_sums=self._sums[1])
        self.objective = args.objective
        self._weak_axes = floats_of(self.objective.weak_axes).reshape(-1, 8)
        self._scan_normal = floats_of(self.objective.scan_normal)
        self._weights = floats_of(self.objective.weights).reshape(-1, BINS)
        self._surroundings = Surroundings(self.objective.scene)
        self.reset()

    def reset(self) -> None:
        """Forget what earlier scans taught."""
        self.objective.typical_variance = FIRST_VARIANCE
        self._typical_trust, self._noise = FIRST_TRUST, FIRST_NOISE
        self._weak_axes[:], self.expects_weak_axis = 0.0, False
        self._surroundings.reset()
        self._chance, self._origin = FIRST_CHANCE, self.map.origin
        self.queries, self.reach, self.cell_size = 0, 1.0, 1.0

    def load(self, scan: ThinnedScan, rigid: bool = False) -> None:
        """Draw queries from the scan's patches, and forget earlier matches.

        A `rigid` scan is taken as it is, whatever its point times.
        """
        backend, select, objective = self.backend, self._select, self.objective
        self._scan = scan
        backend.bind(select, patches=scan.patches)
        select.chance, select.time_scale = self._chance, not rigid
        backend.clear(self._count)
        backend.launch("select_queries", scan.count, select)
        self.queries = scan.count  # at most; the first linearisation counts them
        objective.map, self._origin = self.map.view, self.map.origin
        self._scan_normal[:] = 0.0 if scan.plane_normal is None else scan.plane_normal
        objective.reach = self.reach = scan.reach
        self.cell_size = self.map.cell_size
        objective.support_radius = SUPPORT_CELLS * self.cell_size + SUPPORT_NOISE

    def use_prior(self, prior: Motion) -> None:
        """From a vague one, the few matches along a weak axis have to reach farther."""
        deviation = math.sqrt(max(prior.covariance.diagonal()[:3].tolist()))
        least, most = WEAK_NOISE
        self.objective.weak_noise = min(max(WEAK_NOISE_SHARE * deviation, least), most)

    def use_kernels(self, fits: Sequence[KernelFit]) -> None:
        planes, edges = fits
        self._weights[0], self._weights[1] = planes.weights, edges.weights
        self.objective.scales = planes.c, edges.c
        # A kernel much wider than the noise says which residuals count, not that all are vague.
        self.objective.weight_scale = max((planes.c / self._noise) ** 2, 1.0) / self._typical_trust

    def linearise(self, hypothesis: Any, fits: Sequence[KernelFit]) -> Array:
        """The sums at a `Hypothesis`."""
        args = self._args
        self.use_kernels(fits)
        self._sums.reverse()
        args.hypothesis, args.sums, args.next_sums = hypothesis, args.next_sums, args.sums
        self.backend.launch("linearise", max(self.queries, 1), args)
        return self.backend.download(self._sums[0])

    def learn_noise(self, planes: Array) -> None:
        """Carry over what a histogram showed of the residuals."""
        if sum(planes.tolist()) > FEWEST_FOR_NOISE:
            self._noise = max(2 * median_residual(planes), LEAST_NOISE)

    def learn_scene(self, support: Support, motion: Motion, is_inertial: bool = False) -> None:
        """Take note of a scan that went into the map, and size the next draw by it."""
        queries, mapped, scene = max(self.queries, 1), support.linearisation, self._surroundings
        if support.inlier_share:
            self.objective.typical_variance = float(mapped["variance"])
            self._typical_trust = support.trust
        if self.map.scans % SPIN_AXIS_INTERVAL == 1:
            scene.find_pattern(rays_of(self.fitted_queries()["patch"]))
        scene.add_scan(mapped, self.reach, motion.position)
        self._weak_axes[:], count, self.expects_weak_axis = 0.0, 0, support.has_weak_twist
        if support.has_weak_twist or support.weakest_share < scene.doubtful_share:
            (twists, shares), pose = support.faint_twists, motion.pose.copy()
            pose[:3, 3] -= self.map.origin
            rows = scene.weak_axes(twists @ adjoint(pose).T, shares)
            count = min(len(rows), len(self._weak_axes))
            self._weak_axes[:count] = rows[:count]
        share = WEAK_AXIS_QUERIES if count else INERTIAL_QUERIES if is_inertial else 1.0
        wanted = self._effort * QUERIES * share
        self._chance = min(self._chance * min(wanted / queries, 2.0), 1.0)

    def fitted_queries(self) -> Array:
        """The `Query` records as the last iteration left them."""
        tiles = -(-self.queries // TILE_ITEMS)
        columns = self.backend.download(self._queries, tiles * QUERY_WORDS * TILE_ITEMS)
        words = columns.reshape(tiles, QUERY_WORDS, TILE_ITEMS).transpose(0, 2, 1).ravel()
        queries = words.view(dtype_of("Query"))[: self.queries]
        # Threads leave them in any order, and that must not show in a result.
        ordered: Array = queries.take(np.argsort(queries["patch"]["ticket"]))
        return ordered

    def all_patches(self) -> Array:
        """The `Patch` records of the loaded scan, with their times as the queries have them."""
        patches = self.backend.download(self._scan.patches, self._scan.count).copy()
        patches["time"] *= self._select.time_scale
        return patches

    def weighted_points(self) -> Array:
        """The queries in the map's frame, each with its weight."""
        queries = self.fitted_queries()
        return np.column_stack([vectors_of(queries["position"]) + self._origin, queries["weight"]])
