"""The places of a drive, the steps and loops between them, and where each is thought to be."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from adaptive_odom.geometry import Array, invert
from adaptive_odom.mapping.drift import Stretch, carried, worst_drift
from adaptive_odom.mapping.loops.pose_graph import Edge, optimise, parts_of
from adaptive_odom.mapping.transforms import (
    covariance_of,
    from_vectors,
    inverses,
    shifted,
    to_vectors,
)
from adaptive_odom.robust import Kernel, KernelFit

# The graph is solved again once it has grown by this share, so all solves together take linear
# time. In between, a loop moves only the newest place.
GROWTH_BETWEEN_SOLVES = 0.1
LOOP_LENGTH = 5.0  # m of driving that are as uncertain as a loop
OUTVOTED = 0.01  # a loop's weight; it only labels the outcome
NO_PIECE = -1  # that of an old map, which stands in the graph as its first place
# The deviations that are put on the odometry's prediction across a lost track.
LOST_COVARIANCE = np.diag(np.repeat([1.0, math.radians(10)], 3) ** 2)
START_COVARIANCE = np.eye(6) * 1e-6  # the start defines the map, but a filter cannot take zero


class PlaceGraph:
    """A place's frame has the odometry's axes, and its origin at the sensor."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel = kernel
        self.numbers: list[int] = []  # each place's middle scan
        self.pieces: list[int] = []
        self.paths: list[Stretch] = []  # from the start of the drive
        self.covariances: list[Array] = []  # along the map's axes, as they were when each was new
        self.poses = np.empty((0, 4, 4))  # T_map_place
        self.odometry = np.empty((0, 4, 4))  # T_odom_place
        self.roots = np.empty(0, int)  # the first place that each is tied to
        self.steps: list[Edge] = []
        self.loops: list[Edge] = []
        self.weights: list[float] = []  # of the loops
        self.fit: KernelFit | None = None
        self._stretches: dict[tuple[int, int], Stretch] = {}
        self._solved_places = self._solved_loops = 0

    def __len__(self) -> int:
        return len(self.numbers)

    def add_old_map(self, origin: Array) -> None:
        self.add_place(-1, origin, NO_PIECE, Stretch())

    def add_place(self, number: int, position: Array, piece: int, path: Stretch) -> int:
        """Returns the place's index."""
        self.covariances.append(self.covariance_at(position, piece, path))
        index, T_odom_place = len(self), shifted(position)
        step = invert(self.odometry[-1]) @ T_odom_place if index else T_odom_place
        follows_on = index > 0 and piece == self.pieces[-1]
        if follows_on:
            stretch = path.since(self.paths[-1])
            self.steps.append(Edge(index - 1, index, step, stretch.whitening()))
            self._stretches[index - 1, index] = stretch
        self.poses = np.concatenate([self.poses, [self.poses[-1] @ step if index else step]])
        self.odometry = np.concatenate([self.odometry, [T_odom_place]])
        self.roots = np.append(self.roots, self.roots[-1] if follows_on else index)
        self.numbers.append(number)
        self.pieces.append(piece)
        self.paths.append(path)
        return index

    def covariance_at(self, position: Array, piece: int, path: Stretch) -> Array:
        """Of a pose of the odometry that comes after the last place."""
        if not len(self):
            return carried(START_COVARIANCE, np.zeros(3), path)
        lever = self.poses[-1, :3, :3] @ (position - self.odometry[-1, :3, 3])
        covariance = carried(self.covariances[-1], lever, path.since(self.paths[-1]))
        return covariance if piece == self.pieces[-1] else covariance + LOST_COVARIANCE

    def roots_of_pieces(self) -> dict[int, int]:
        roots = dict(zip(self.pieces, self.roots.tolist(), strict=True))
        roots.pop(NO_PIECE, None)
        return roots

    def add_loop(self, loop: Edge) -> None:
        self.loops.append(loop)
        self.weights.append(1.0)
        self._stretches.setdefault((loop.first, loop.second), Stretch(LOOP_LENGTH))
        wanted = self.poses[loop.first] @ loop.T_first_second
        shift = wanted @ invert(self.poses[loop.second])
        first_root, second_root = self.roots[[loop.first, loop.second]]
        self._tighten_covariance(loop, wanted, is_first_tie=first_root < second_root)
        if first_root == second_root:
            self._move(np.arange(len(self)) >= loop.second, shift)
        elif first_root < second_root:
            self._move(self.roots == second_root, shift)
        else:
            self._move(self.roots == first_root, invert(shift))
        if first_root != second_root:
            self.roots = parts_of(len(self), self.steps + self.loops)

    def solve_if_due(self) -> None:
        if len(self) >= (1 + GROWTH_BETWEEN_SOLVES) * self._solved_places:
            self.solve()

    def solve(self) -> None:
        if len(self.loops) == self._solved_loops:
            return
        optimum = optimise(self.poses, self.steps, self.loops, self.kernel)
        self.poses, self.weights, self.fit = optimum.poses, optimum.weights.tolist(), optimum.fit
        self._solved_places, self._solved_loops = len(self), len(self.loops)
        # A piece that nothing ties to the others goes on from the one before, as the odometry did.
        for root in np.unique(self.roots)[1:]:
            wanted = self.poses[root - 1] @ invert(self.odometry[root - 1]) @ self.odometry[root]
            self._move(self.roots == root, wanted @ invert(self.poses[root]))

    def drift_bounds(self, end: int, reach: float) -> Callable[[int], float]:
        """For any place, how many metres wrong its pose relative to `end` may be."""
        from scipy import sparse
        from scipy.sparse.csgraph import dijkstra

        ends = np.array(list(self._stretches), int).reshape(-1, 2)
        costs = [stretch.worst_shift() + 1e-9 for stretch in self._stretches.values()]
        links = sparse.csr_matrix((costs, tuple(ends.T)), (len(self), len(self)))
        towards_end = dijkstra(links, directed=False, indices=end, return_predecessors=True)[1]

        def bound(start: int) -> float:
            if self.roots[start] != self.roots[end]:
                return math.inf
            path = [start]
            while path[-1] != end:
                path.append(int(towards_end[path[-1]]))
            pairs = pairwise(path)
            stretches = [self._stretches[min(pair), max(pair)] for pair in pairs]
            # A turn at a loop is a turn about its later place.
            pivots = [max(pair) for pair in pairwise(path)]
            levers = self.poses[pivots, :3, 3] - self.poses[end, :3, 3]
            return worst_drift(stretches, levers, reach)

        return bound

    def corrections(self, numbers: Array, pieces: Array, positions: Array, travels: Array) -> Array:
        """T_map_odom for these scans, blended between the places on either side of each.

        The other arguments describe every scan of the drive.
        """
        if not self.loops:
            return np.tile(np.eye(4), (len(numbers), 1, 1))
        middles, place_pieces = np.array(self.numbers), np.array(self.pieces)
        after = np.minimum(np.searchsorted(middles, numbers), len(self) - 1)
        before = np.maximum(after - (middles[after] > numbers), 0)
        after = np.where(place_pieces[after] == pieces[numbers], after, before)
        before = np.where(place_pieces[before] == pieces[numbers], before, after)
        start, end = travels[middles[before]], travels[middles[after]]
        share = np.clip((travels[numbers] - start) / np.maximum(end - start, 1e-9), 0, 1)

        at_places = self.poses @ inverses(self.odometry)
        at_scans = np.tile(np.eye(4), (len(numbers), 1, 1))
        at_scans[:, :3, 3] = positions[numbers]
        first, second = at_places[before] @ at_scans, at_places[after] @ at_scans
        blend = from_vectors(share[:, None] * to_vectors(inverses(first) @ second))
        corrections: Array = first @ blend @ inverses(at_scans)
        return corrections

    def _tighten_covariance(self, loop: Edge, pose: Array, is_first_tie: bool) -> None:
        """The better of the two ways to the loop's later place counts. They share too much of
        their error to be fused."""
        through_loop = covariance_of(loop.whitening, pose)
        if self.pieces[loop.first] != NO_PIECE:
            lever = pose[:3, 3] - self.poses[loop.first, :3, 3]
            through_loop += carried(self.covariances[loop.first], lever, Stretch())
        if is_first_tie or through_loop.trace() < self.covariances[loop.second].trace():
            self.covariances[loop.second] = through_loop

    def _move(self, chosen: Array, transform: Array) -> None:
        # Made rigid again, or rounding errors would grow threefold with every loop.
        self.poses[chosen] = from_vectors(to_vectors(transform[None])) @ self.poses[chosen]
