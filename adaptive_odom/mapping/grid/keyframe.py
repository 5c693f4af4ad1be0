"""The scans that a grid is made from, and the rays of each that come nearest to the floor."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.dense.visibility import View, fans_of
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.voxels import first_in_voxel

CELL = 0.05  # m
REACH = 25.0  # m from the sensor: beyond it, rays are too far apart to show a floor or a post
SECTOR, FLAT_SECTOR = math.radians(0.5), math.radians(0.25)


class Keyframe:
    def __init__(self, number: int, scan: PosedScan) -> None:
        fans = fans_of(scan)
        self.number, self.position, self.view = number, scan.position, View(scan, fans)
        self.fans = [
            fan._replace(rays=fan.rays.take(first_in_voxel(fan.rays, CELL), axis=0)) for fan in fans
        ]


def lowest_rays(start: Array, rays: Array, is_flat: bool) -> tuple[Array, Array, Array]:
    """x, y and z of samples a CELL apart, on the lowest ray over each place that one passes.

    The frame is level. In each sector a ray takes over where all lower ones have ended, so the
    work does not grow with the number of beams.
    """
    x, y, z = rays.T
    spans = np.maximum(np.hypot(x, y), np.float32(1e-3))
    sectors = np.floor(np.arctan2(y, x) / (FLAT_SECTOR if is_flat else SECTOR)).astype(np.int64)
    order = np.argsort(sectors * 4.0 + np.arctan2(z, spans))
    # A ray says nothing of its last cell, where noise decides on which side of a wall it ends.
    most = round(REACH / CELL)
    ends = np.clip(spans[order] / CELL - 0.5, 0, most).astype(np.int64)
    offsets = (sectors[order] - sectors.min()) * (most + 1)
    reached = np.maximum.accumulate(ends + offsets)
    begins = np.maximum(np.concatenate([[0], reached[:-1]]) - offsets, 0)
    counts = np.maximum(ends - begins, 0)
    steps = np.arange(counts.sum()) - (np.cumsum(counts) - counts - begins).repeat(counts)
    along = steps.astype(np.float32) * np.float32(CELL)
    x, y, z = (
        (column / spans)[order].repeat(counts) * along + np.float32(origin)
        for column, origin in zip(rays.T, start, strict=True)
    )
    return x, y, z
