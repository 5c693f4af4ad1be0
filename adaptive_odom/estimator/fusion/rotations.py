"""Rotations in batches. `geometry` has the quicker forms for one at a time."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array

# A vector times this is its cross-product matrix, row after row.
_GENERATORS = np.array([np.cross(np.eye(3), axis).ravel() for axis in np.eye(3)])
_IDENTITY = np.eye(3)


def hats(vectors: Array) -> Array:
    """The (N, 3, 3) matrices that take the cross product with each vector."""
    matrices: Array = (vectors @ _GENERATORS).reshape(-1, 3, 3)
    return matrices


def rotations_by(vectors: Array) -> Array:
    """The (N, 3, 3) matrices of rotation vectors, by Rodrigues' formula."""
    angles = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))[:, None, None] + 1e-30
    cross = hats(vectors) / angles
    matrices: Array = _IDENTITY + np.sin(angles) * cross + (1 - np.cos(angles)) * (cross @ cross)
    return matrices


def rotation_vectors(rotations: Array) -> Array:
    """The inverse of `rotations_by`, for turns that are well short of half a revolution."""
    entries = rotations.reshape(-1, 9)
    axes = entries @ _GENERATORS.T / 2
    sines = np.sqrt(np.einsum("ij,ij->i", axes, axes)) + 1e-30
    cosines = (entries @ _IDENTITY.ravel() - 1) / 2
    vectors: Array = axes * (np.arctan2(sines, cosines) / sines)[:, None]
    return vectors
