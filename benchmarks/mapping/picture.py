"""Draws the map of `kitti-00` for the docs, from above and from the street."""

from __future__ import annotations

import tempfile
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from scipy import ndimage

from adaptive_odom.geometry import Array, invert, transform_points
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.mapping.registration.vertical import levelling
from benchmarks.mapping import drives
from benchmarks.mapping.dense import saved
from benchmarks.mapping.localisation import map_of
from benchmarks.mapping.loops import closed

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "map.jpg"
SIZE, BACKGROUND = 800, (0.05, 0.06, 0.08)  # pixels along each panel
CREDIT = "Scans: KITTI (Geiger, Lenz, Stiller and Urtasun), CC BY-NC-SA 3.0"


def picture() -> str:
    run = closed("kitti-00")
    with tempfile.TemporaryDirectory() as folder:
        town = read_cloud(map_of(run.drive.scans, run.poses, Path(folder) / "map.pcd")).points
    figure = Figure(figsize=(2 * SIZE / 100, SIZE / 100), facecolor=BACKGROUND)
    left, right = (figure.add_axes((x, 0, 0.5, 1), frame_on=False) for x in (0, 0.5))

    positions = run.poses[:, :3, 3]
    up = np.linalg.svd(positions - positions.mean(axis=0), full_matrices=False)[2][2]
    level = levelling(up * np.sign(up[2]))
    track = transform_points(level, positions)[:, :2]
    span = np.ptp(track, axis=0).max() + 120
    corner = (track.min(axis=0) + track.max(axis=0) - span) / 2
    left.imshow(_from_above(transform_points(level, town), corner, span), origin="lower")
    pixels = (track - corner) * SIZE / span
    left.plot(*pixels.T, color="white", linewidth=0.7)
    left.plot(*pixels[[loop.later for loop in run.mapper.loops]].T, "o", color="#ff5a5f", ms=3.5)
    right.imshow(_from_aside(saved(drives.recorded("roundabout").scans)))

    length = np.linalg.norm(np.diff(positions, axis=0), axis=1).sum() / 1000
    for x, y, text in (
        (0.01, 0.965, f"{length:.1f} km, with a red dot for each loop"),
        (0.51, 0.965, "A street in 5 cm voxels"),
        (0.01, 0.015, CREDIT),
    ):
        figure.text(x, y, text, color="white", fontsize=13 if y > 0.5 else 10)
    for axes in (left, right):
        axes.set_axis_off()
    figure.savefig(PICTURE, dpi=100, pil_kwargs={"quality": 82})
    return f"Wrote {PICTURE}\n"


def _from_above(points: Array, corner: Array, span: float) -> Array:
    """Coloured by the height above the ground nearby."""
    x, y = np.clip((points[:, :2] - corner) * SIZE / span, 0, SIZE - 1).astype(int).T
    top = np.full((SIZE, SIZE), -np.inf)
    np.maximum.at(top, (y, x), points[:, 2])
    is_seen = np.isfinite(top)
    ground = ndimage.minimum_filter(np.where(is_seen, top, np.inf), 15)
    heights = np.where(is_seen, top - ground, 0)
    return np.where(
        is_seen[..., None], colormaps["viridis"](0.15 + heights / 5)[..., :3], BACKGROUND
    )


def _from_aside(points: Array) -> Array:
    """Coloured by height, and shaded at the edges of what is in front."""
    eye, target = np.array([-14.0, 10.0, 17.0]), np.array([16.0, -1.0, -2.0])
    ahead = (target - eye) / np.linalg.norm(target - eye)
    right = np.cross(ahead, [0, 0, 1]) / np.hypot(*ahead[:2])
    camera = np.eye(4)
    camera[:3] = np.column_stack([right, np.cross(ahead, right), ahead, eye])
    seen = transform_points(invert(camera), points)
    pixels = np.floor(SIZE * (0.5 + 0.85 * seen[:, :2] / seen[:, 2:])).astype(int)
    rows = np.flatnonzero((seen[:, 2] > 1) & ((pixels >= 0) & (pixels < SIZE)).all(axis=1))
    rows = rows[np.argsort(-seen[rows, 2])]
    depth, height = np.full((SIZE, SIZE), 1e3), np.zeros((SIZE, SIZE))
    where = pixels[rows, 1], pixels[rows, 0]
    depth[where], height[where] = seen[rows, 2], points[rows, 2]
    nearest = ndimage.minimum_filter(depth, 3)
    shade = np.exp(-6 * np.log(depth / nearest))[..., None] * 0.6 + 0.4
    colours = colormaps["viridis"](0.25 + (height + 1.9) / 4.5)[..., :3] * shade
    return np.where((depth < 1e3)[..., None], colours, BACKGROUND)
