"""Aligns many guesses of one scan at a time, each launch an iteration for all of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.compute.host import unpacked
from adaptive_odom.compute.layout import CONSTANTS, vectors_of
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.scan_problem import ScanProblem
from adaptive_odom.estimator.registration.solver import twist_per_metre
from adaptive_odom.estimator.registration.support import scores_of
from adaptive_odom.geometry import Array, se3_exp_many, se3_log

TILE_ITEMS, TERMS = CONSTANTS["TILE_ITEMS"], CONSTANTS["TERMS"]
# The upper triangles of a 6x6 matrix's two diagonal blocks, as flat indices.
COVARIANCE_ENTRIES = np.add.outer([0, 21], [0, 1, 2, 7, 8, 14]).ravel()
COMMON_SHARE = 0.02  # of the matches; a direction that is rarer gets no further preference
DAMPING = 0.3  # in queries: keeps a guess where it is along an axis that the scan does not show


@dataclass(frozen=True)
class Guesses:
    poses: Array  # (G, 4, 4), relative to the prediction
    offsets: Array  # (G, 6): the same as twists, to first order in the steps that were taken
    supports: Array  # (G, 3, 3): per query, before the last step
    departures: Array  # (G, 12): of the rates, from those that most likely go with the offsets

    @classmethod
    def at(cls, offsets: Array) -> Guesses:
        count = len(offsets)
        return cls(se3_exp_many(offsets), offsets, np.zeros((count, 3, 3)), np.zeros((count, 12)))

    def __getitem__(self, chosen: Array) -> Guesses:
        return Guesses(*(part[chosen] for part in vars(self).values()))

    @property
    def scores(self) -> Array:
        return scores_of(self.supports)


class Batch:
    """For the scan that is loaded, once it has been aligned a first time."""

    def __init__(
        self, problem: ScanProblem, prior: Motion, patches: Array, tolerance: float = 1.0
    ) -> None:
        """A step uses the first of the `patches`. `tolerance` scales what counts as a close fit."""
        self._problem, self._prior, self._tolerance = problem, prior, tolerance
        # Gives the rates that most likely go with an offset.
        self.gain = np.linalg.solve(prior.covariance[:6, :6], prior.covariance[:6]).T
        # After a gap the rates are as unknown as the pose, and wrong ones smear the sweep.
        self._to_state = np.column_stack([self.gain, np.eye(18)[:, 6:]])
        self._rate_information = np.linalg.inv(prior.covariance)[6:, 6:]
        self._available = -(-len(patches) // TILE_ITEMS) * TILE_ITEMS
        self._patches = problem.backend.upload(np.resize(patches, self._available), "Patch")

    def step(self, guesses: Guesses, queries: int, radius: float) -> Guesses:
        """One Gauss-Newton step for each guess, which may be off by `radius` metres."""
        queries = min(queries, self._available)
        variances = (radius * twist_per_metre(self._problem.reach)) ** 2
        hessians, gradients, supports = self._linearize(guesses, queries, radius, variances)
        hessians = self._to_state.T @ hessians @ self._to_state
        gradients = gradients @ self._to_state
        hessians[:, :6, :6] += np.diag(DAMPING / variances)
        hessians[:, 6:, 6:] += self._rate_information
        gradients[:, 6:] += guesses.departures @ self._rate_information
        steps, changes = np.hsplit(-np.linalg.solve(hessians, gradients[..., None])[..., 0], [6])
        poses, departures = guesses.poses @ se3_exp_many(steps), guesses.departures + changes
        return Guesses(poses, guesses.offsets + steps, supports / queries, departures)

    def corrections(self, guesses: Guesses) -> Array:
        """(G, 18), from the prediction."""
        offsets = np.array([se3_log(pose) for pose in guesses.poses])
        corrections: Array = np.column_stack([offsets, guesses.departures]) @ self._to_state.T
        return corrections

    def _linearize(
        self, guesses: Guesses, queries: int, radius: float, variances: Array
    ) -> tuple[Array, Array, Array]:
        backend, count = self._problem.backend, len(guesses.poses)
        poses = self._prior.pose @ guesses.poses
        hypotheses = np.column_stack(
            [
                poses[:, :3, :3].reshape(count, 9),
                poses[:, :3, 3] - self._problem.map.origin,
                self._prior.rates + guesses.offsets @ self.gain[6:].T + guesses.departures,
                np.tile(np.diag(variances).take(COVARIANCE_ENTRIES), (count, 1)),
            ]
        )
        on_device = backend.upload(np.ascontiguousarray(hypotheses, np.float32), "Hypothesis")
        sums = backend.zeros(count * TERMS, "double")
        args = backend.arguments(
            "linearise_guesses", guesses=on_device, patches=self._patches, sums=sums
        )
        args.objective, args.per_guess = self._problem.objective, queries
        # A guess that is cells off finds its surfaces only in cells as large as its error.
        cells = round(radius / self._problem.cell_size, 6)
        args.objective.map.finest_level += max(int(math.log2(cells)), 0)
        close = max(args.objective.support_radius, radius / 2)
        args.objective.support_radius = self._tolerance * close
        backend.launch("linearise_guesses", count * queries, args)
        each = unpacked(backend.download(sums).reshape(count, TERMS))
        return each["hessian"], each["gradient"], each["certain"]


def most_telling_first(queries: Array) -> Array:
    """The patches in a random order that prefers rare normals, so that a few hundred are enough.

    The ground is matched as ground from any guess, and would otherwise fill most of the places.
    """
    match, patches = queries["match"], queries["patch"]
    is_plane = match["kind"] == CONSTANTS["PLANE"]
    normals = vectors_of(match["axis"]) * is_plane[:, None]
    shares = normals.T @ normals / len(normals) + COMMON_SHARE * np.eye(3)
    of_planes = ((normals @ np.linalg.inv(shares)) * normals).sum(axis=1)
    rarity = np.where(is_plane, of_planes, 1 / COMMON_SHARE)
    ordered: Array = patches[np.argsort(patches["ticket"] / rarity, kind="stable")]
    return ordered
