"""The least-squares problem of aligning points whose matches are given."""

from __future__ import annotations

import numpy as np

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.compute.host import unpacked
from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.geometry import Array


class PairProblem:
    """Computes in float32, so centre the points first."""

    def __init__(self, backend: Backend, source: Array, target: Array) -> None:
        if source.shape != target.shape or source.shape[1:] != (3,):
            raise ValueError(f"pairs need two (N, 3) arrays, not {source.shape} and {target.shape}")
        self._backend, self._count = backend, len(source)
        self._arrays = {
            "source": backend.upload(np.ascontiguousarray(source, np.float32), "Vec3"),
            "target": backend.upload(np.ascontiguousarray(target, np.float32), "Vec3"),
            "sums": backend.zeros(CONSTANTS["TERMS"], "double"),
        }
        self._args = backend.arguments("linearise_pairs", **self._arrays)

    def linearize(self, T_target_source: Array, weights: Array) -> tuple[Array, Array, Array]:
        """The residuals' histogram, and the Hessian and gradient for `T @ se3_exp(step)`."""
        motion = floats_of(self._args.motion)
        motion[:9], motion[9:12] = T_target_source[:3, :3].ravel(), T_target_source[:3, 3]
        floats_of(self._args.weights)[:] = weights
        self._backend.clear(self._arrays["sums"])
        self._backend.launch("linearise_pairs", self._count, self._args)
        sums = unpacked(self._backend.download(self._arrays["sums"])[None])[0]
        return sums["histograms"][0], sums["hessian"][:6, :6], sums["gradient"][:6]
