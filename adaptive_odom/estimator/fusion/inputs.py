"""Checks the form of a caller's samples and mounts. Their values are judged by the scans."""

from __future__ import annotations

import numpy as np

from adaptive_odom.geometry import Array, nearest_rotation

ROTATION_TOLERANCE = 1e-2  # a rotation that was typed with three digits passes


def readings_from(values: Array, count: int, name: str) -> list[float]:
    array = np.asarray(values, float)
    if array.shape != (count,):
        raise ValueError(f"{name} must have shape ({count},), not {array.shape}")
    readings: list[float] = array.tolist()
    return readings


def mount_from(transform: Array, name: str) -> Array:
    """A copy whose rotation is exactly orthonormal."""
    given = np.asarray(transform, float)
    if given.shape != (4, 4):
        raise ValueError(f"{name} must have shape (4, 4), not {given.shape}")
    if not np.isfinite(given).all():
        raise ValueError(f"{name} must be finite")
    sizes = np.linalg.svd(given[:3, :3], compute_uv=False)
    if np.abs(sizes - 1).max() > ROTATION_TOLERANCE or np.linalg.det(given[:3, :3]) < 0:
        raise ValueError(f"{name} must be a rigid transform, and its 3x3 block is no rotation")
    mount = np.eye(4)
    mount[:3, :3], mount[:3, 3] = nearest_rotation(given[:3, :3]), given[:3, 3]
    return mount
