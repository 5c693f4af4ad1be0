"""Rigid transforms. Twists are (linear, angular), as in ROS; quaternions are (x, y, z, w)."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def hat(vector: Array) -> Array:
    """The matrix that takes the cross product with `vector`."""
    x, y, z = vector.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def se3_exp(twist: Array) -> Array:
    """The transform reached by following a twist for unit time."""
    # Plain floats: this runs in every iteration, and NumPy is slow on 3-vectors.
    u, v, w, x, y, z = twist.tolist()
    squared = x * x + y * y + z * z
    if squared < 1e-6:
        a, b, c = 1 - squared / 6, 0.5 - squared / 24, 1 / 6 - squared / 120
    else:
        angle = math.sqrt(squared)
        a, b = math.sin(angle) / angle, (1 - math.cos(angle)) / squared
        c = (1 - a) / squared
    cosine, along = 1 - b * squared, c * (x * u + y * v + z * w)
    tx = a * u + b * (y * w - z * v) + along * x
    ty = a * v + b * (z * u - x * w) + along * y
    tz = a * w + b * (x * v - y * u) + along * z
    return np.array(
        [
            [cosine + b * x * x, b * x * y - a * z, b * x * z + a * y, tx],
            [b * x * y + a * z, cosine + b * y * y, b * y * z - a * x, ty],
            [b * x * z - a * y, b * y * z + a * x, cosine + b * z * z, tz],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def so3_exp(vector: Array) -> Array:
    """The 3x3 matrix of a rotation vector."""
    return se3_exp(np.array([0.0, 0.0, 0.0, *vector.tolist()]))[:3, :3]


def so3_log_many(rotations: Array) -> Array:
    """The vectors of (N, 3, 3) rotations that are well short of half a revolution."""
    axes = (rotations[:, [2, 0, 1], [1, 2, 0]] - rotations[:, [1, 2, 0], [2, 0, 1]]) / 2
    sines, cosines = np.linalg.norm(axes, axis=1) + 1e-30, (rotations.trace(0, 1, 2) - 1) / 2
    vectors: Array = axes * (np.arctan2(sines, cosines) / sines)[:, None]
    return vectors


def nearest_rotation(matrix: Array) -> Array:
    """Of a sum of a b^T, it is the rotation that best takes each b to its a: Wahba's problem."""
    left, _, right = np.linalg.svd(matrix)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    rotation: Array = left @ right
    return rotation


def se3_exp_many(twists: Array) -> Array:
    """`se3_exp` of each of (N, 6) twists."""
    generator = np.zeros((len(twists), 4, 4))
    generator[:, [2, 0, 1], [1, 2, 0]] = twists[:, 3:]
    generator[:, [1, 2, 0], [2, 0, 1]] = -twists[:, 3:]
    generator[:, :3, 3] = twists[:, :3]
    angle = np.maximum(np.linalg.norm(twists[:, 3:], axis=1), 1e-4)[:, None, None]
    second = generator @ generator
    transforms: Array = np.eye(4) + generator + (1 - np.cos(angle)) / angle**2 * second
    transforms += (angle - np.sin(angle)) / angle**3 * (second @ generator)
    return transforms


def se3_log(transform: Array) -> Array:
    """The twist whose `se3_exp` is `transform`."""
    quaternion = quaternion_of(transform)
    sine, cosine = float(np.linalg.norm(quaternion[:3])), quaternion[3]
    half_angle = math.atan2(sine, cosine)
    small = half_angle < 1e-4
    angular = quaternion[:3] * (2.0 if small else 2 * half_angle / sine)
    curvature = 1 / 12 if small else (1 - half_angle * cosine / sine) / (2 * half_angle) ** 2
    cross, shift = hat(angular), transform[:3, 3]
    turned = cross @ shift
    return np.concatenate([shift - turned / 2 + curvature * (cross @ turned), angular])


def invert(transform: Array) -> Array:
    inverse = np.eye(4)
    inverse[:3, :3] = transform[:3, :3].T
    inverse[:3, 3] = -inverse[:3, :3] @ transform[:3, 3]
    return inverse


def adjoint(T_target_source: Array) -> Array:
    """The 6x6 matrix that carries a twist from the source frame to the target frame."""
    rotation = T_target_source[:3, :3]
    matrix = np.zeros((6, 6))
    matrix[:3, :3] = matrix[3:, 3:] = rotation
    matrix[:3, 3:] = hat(T_target_source[:3, 3]) @ rotation
    return matrix


def transform_points(T_target_source: Array, points: Array) -> Array:
    moved: Array = points @ T_target_source[:3, :3].T + T_target_source[:3, 3]
    return moved


def quaternion_of(transform: Array) -> Array:
    """The unit quaternion, with w >= 0, of a rotation matrix or a transform."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = transform[:3, :3].tolist()
    # Each row is the quaternion times four of one component; the largest is the accurate one.
    rows = [
        [1 + xx - yy - zz, xy + yx, xz + zx, zy - yz],
        [xy + yx, 1 - xx + yy - zz, yz + zy, xz - zx],
        [xz + zx, yz + zy, 1 - xx - yy + zz, yx - xy],
        [zy - yz, xz - zx, yx - xy, 1 + xx + yy + zz],
    ]
    best = rows[max(range(4), key=lambda i: rows[i][i])]
    return np.array(best) / math.copysign(math.hypot(*best), best[3])


def transform_from(translation: Array, quaternion: Array) -> Array:
    """The transform with this translation and this (not necessarily unit) quaternion."""
    unit = np.asarray(quaternion, float) / np.linalg.norm(quaternion)
    cross = hat(unit[:3])
    transform = np.eye(4)
    transform[:3, :3] += 2 * unit[3] * cross + 2 * cross @ cross
    transform[:3, 3] = translation
    return transform
