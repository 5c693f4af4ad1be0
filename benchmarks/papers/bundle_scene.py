"""A simulated survey flight for bundle adjustment, with false matches and exact cameras."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import orthogonal_procrustes
from scipy.spatial.transform import Rotation

from adaptive_odom.geometry import Array
from examples.bundle_adjustment import Bundle

FOCAL, HALF_IMAGE = 1000.0, 640.0  # pixels
NOISE = 0.3  # pixels, on each axis
NEAR_MISS = 5.0  # pixels, at most, on each axis
ALTITUDE, SPACING = 12.0, 2.0  # metres
FEWEST_VIEWS = 4


def survey(false_share: float, rng: np.random.Generator, near: bool = False) -> Bundle:
    """Twelve cameras look down on rough ground.

    A false match lies anywhere in the image, or `near` the true one, as after a geometric check.
    """
    centres = np.array([(x, y, 0.0) for x in np.arange(4) - 1.5 for y in (-1, 0, 1)]) * SPACING
    centres += rng.normal((0.0, 0.0, ALTITUDE), 0.3, centres.shape)
    cameras = np.zeros((len(centres), 9))
    cameras[:, :3], cameras[:, 6] = rng.normal(0.0, 0.05, centres.shape), FOCAL
    points = rng.uniform((-8, -7, 0), (8, 7, 5), (200, 3))
    point_of, camera_of = np.divmod(np.arange(len(points) * len(cameras)), len(cameras))
    blank = np.zeros((len(point_of), 2))
    everything = with_centres(Bundle(cameras, points, camera_of, point_of, blank), centres)

    pixels = everything.errors()
    seen = np.abs(pixels).max(axis=1) < HALF_IMAGE
    seen &= np.bincount(point_of, seen)[point_of] >= FEWEST_VIEWS
    kept, point_of = np.unique(point_of[seen], return_inverse=True)
    pixels = rng.normal(pixels[seen], NOISE)
    false = rng.random(len(pixels)) < false_share
    offsets = rng.uniform(-1, 1, (false.sum(), 2))
    pixels[false] = pixels[false] + NEAR_MISS * offsets if near else HALF_IMAGE * offsets
    return Bundle(everything.cameras, points[kept], camera_of[seen], point_of, pixels)


def disturbed(truth: Bundle, sigma: float, rng: np.random.Generator) -> Bundle:
    """A start as in the paper: noise on the camera centres, and points intersected from those."""
    centres = rng.normal(centres_of(truth), sigma)
    rays = np.column_stack([truth.pixels / FOCAL, -np.ones(len(truth.pixels))])
    rays = _rotations(truth)[truth.camera_of].apply(rays, inverse=True)
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
    normal, right = np.zeros((len(truth.points), 3, 3)), np.zeros((len(truth.points), 3, 1))
    np.add.at(normal, truth.point_of, across)
    np.add.at(right, truth.point_of, across @ centres[truth.camera_of, :, None])
    return replace(with_centres(truth, centres), points=np.linalg.solve(normal, right)[:, :, 0])


def camera_errors(estimate: Bundle, truth: Bundle) -> tuple[float, float]:
    """RMS error of the centres (m) and attitudes (degrees), less the free choice of frame."""
    ours, true = (centres_of(b) - centres_of(b).mean(axis=0) for b in (estimate, truth))
    turned = ours @ orthogonal_procrustes(ours, true)[0]
    offsets = turned * (turned * true).sum() / (turned**2).sum() - true
    frames = _rotations(truth).inv() * _rotations(estimate)
    angles = (frames * frames.mean().inv()).magnitude()
    return float(np.sqrt((offsets**2).sum(axis=1).mean())), np.degrees(np.sqrt(np.mean(angles**2)))


def centres_of(bundle: Bundle) -> Array:
    centres: Array = -_rotations(bundle).apply(bundle.cameras[:, 3:6], inverse=True)
    return centres


def with_centres(bundle: Bundle, centres: Array) -> Bundle:
    cameras = bundle.cameras.copy()
    cameras[:, 3:6] = -_rotations(bundle).apply(centres)
    return replace(bundle, cameras=cameras)


def _rotations(bundle: Bundle) -> Rotation:
    return Rotation.from_rotvec(bundle.cameras[:, :3])
