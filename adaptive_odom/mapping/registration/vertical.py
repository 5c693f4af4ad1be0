"""Which way is up, from the scene alone: floors face that way, and walls do not."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.mapping.registration.surface import Surface
from adaptive_odom.mapping.voxels import evenly

SAMPLES, SEEDS = 600, 60
FLOOR_COSINE = math.cos(math.radians(12))
WALL_SINE = math.sin(math.radians(12))
# A room's walls make as good a floor as its floor does. So an axis at right angles to the
# expected one needs this many times the support.
EXPECTED_ADVANTAGE = 8.0


def vertical_axes(surface: Surface, expected: Array) -> list[Array]:
    """Unit vectors that may point up, the likeliest first. Each is on the side of `expected`."""
    normals, flatness = surface.planes(evenly(np.arange(len(surface.points)), SAMPLES))
    seeds = np.vstack([expected, evenly(normals[flatness >= np.median(flatness)], SEEDS)])
    cosines = np.abs(seeds @ normals.T)
    floors, walls = (cosines > FLOOR_COSINE) @ flatness, (cosines < WALL_SINE) @ flatness
    support = (floors + walls / 4) * EXPECTED_ADVANTAGE ** np.abs(seeds @ expected)
    axes: list[Array] = []
    for seed in seeds[np.argsort(-support)]:
        if len(axes) < 3 and all(abs(seed @ axis) < math.sqrt(0.5) for axis in axes):
            axis = _refined(seed, normals, flatness)
            axes.append(axis if axis @ expected >= 0 else -axis)
    return axes


def levelling(up: Array) -> Array:
    """T_level_cloud: the least rotation that takes `up` to z."""
    axis = np.cross(up, [0.0, 0.0, 1.0])
    sine = float(np.linalg.norm(axis))
    axis = axis / sine if sine > 1e-9 else np.array([1.0, 0.0, 0.0])
    return se3_exp(np.concatenate([np.zeros(3), axis * math.atan2(sine, up[2])]))


def _refined(axis: Array, normals: Array, flatness: Array) -> Array:
    for _ in range(4):
        cosines = np.abs(normals @ axis)
        weights = flatness * ((cosines > FLOOR_COSINE).astype(float) - (cosines < WALL_SINE))
        # The seed itself decides what the normals leave open.
        scatter = (normals.T * weights) @ normals + np.outer(axis, axis)
        axis = np.linalg.eigh(scatter)[1][:, 2]
    return axis
