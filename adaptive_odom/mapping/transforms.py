"""Rigid transforms, many at a time."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array


def inverses(transforms: Array) -> Array:
    result = np.zeros_like(transforms)
    result[:, :3, :3] = transforms[:, :3, :3].transpose(0, 2, 1)
    result[:, :3, 3:] = -result[:, :3, :3] @ transforms[:, :3, 3:]
    result[:, 3, 3] = 1
    return result


def hats(vectors: Array) -> Array:
    """The matrices that take the cross product with each vector."""
    return np.cross(np.eye(3), vectors[:, None])


def to_vectors(transforms: Array) -> Array:
    """(N, 6): each translation and rotation vector."""
    from scipy.spatial.transform import Rotation

    turns = Rotation.from_matrix(transforms[:, :3, :3]).as_rotvec()
    return np.hstack([transforms[:, :3, 3], turns])


def from_vectors(vectors: Array) -> Array:
    from scipy.spatial.transform import Rotation

    transforms = np.tile(np.eye(4), (len(vectors), 1, 1))
    transforms[:, :3, :3] = Rotation.from_rotvec(vectors[:, 3:]).as_matrix()
    transforms[:, :3, 3] = vectors[:, :3]
    return transforms


def separation(first: Array, second: Array) -> tuple[float, float]:
    """The distance in metres and the angle in radians between two poses."""
    cosine = (float(np.vdot(first[:3, :3], second[:3, :3])) - 1) / 2
    return math.dist(first[:3, 3], second[:3, 3]), math.acos(min(max(cosine, -1.0), 1.0))


def covariance_of(whitening: Array, pose: Array) -> Array:
    """Of an error in the pose's own frame, along the axes that the pose is given in."""
    root = np.kron(np.eye(2), pose[:3, :3]) @ np.linalg.inv(whitening)
    covariance: Array = root @ root.T
    return covariance


def shifted(translation: Array) -> Array:
    transform = np.eye(4)
    transform[:3, 3] = translation
    return transform
