"""What one scan says of any place: that it saw something there, or saw straight through it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.vertical import levelling
from adaptive_odom.mapping.scan_shape import SAMPLE, plane_of
from adaptive_odom.mapping.voxels import evenly, grouped, lengths, thinned_to

PIXEL = math.radians(0.5)
ROWS, COLUMNS = round(math.pi / PIXEL) + 1, round(math.tau / PIXEL)
WIDEST_BEAM_GAP = 6  # pixels; a 16-beam scanner's is 4
FLAT_NEIGHBOURS = range(-2, 3)  # pixels: the next ray of a laser with one for each degree
NEAR_MISS = 0.2  # m: a ray that passes farther from a point says nothing about it
RANGE_MARGIN, RANGE_MARGIN_SHARE = 0.2, 0.01  # m, and of the range: noise and the poses' error
VIEWPOINT_SIZE, MOST_VIEWPOINTS = 0.2, 16  # m: rays that begin this close share an image


class RangeImage:
    """For each direction, the nearest return among the rays that surround it.

    Taking the nearest spares edges, foliage and ground at a grazing angle: next to each of
    these some ray goes on, but another one stops.
    """

    def __init__(self, position: Array, R_odom_sensor: Array, rays: Array) -> None:
        self._position, self._R_odom_sensor = position, R_odom_sensor.astype(np.float32)
        rows, columns, ranges = self._pixels(rays)
        # One blank row at each end takes the directions outside the field of view.
        self._first_row = int(rows.min()) - 1
        image = np.full((int(rows.max()) + 2 - self._first_row, COLUMNS), np.inf, np.float32)
        np.minimum.at(image.ravel(), (rows - self._first_row) * COLUMNS + columns, ranges)
        image = np.minimum(image, np.minimum(np.roll(image, 1, axis=1), np.roll(image, -1, axis=1)))

        above, gap_above = _next_return(image)
        below, gap_below = (part[::-1] for part in _next_return(image[::-1]))
        self._nearest = np.minimum(image, np.minimum(above, below)).ravel()
        gap = np.where(np.isfinite(image), 0, np.minimum(gap_above, gap_below))
        # Up to this range, the nearest ray passes within NEAR_MISS.
        telling = np.float32(NEAR_MISS / PIXEL) / np.maximum(gap, np.float32(0.25))
        self._telling_range = np.where(np.isfinite(above + below), telling, 0).ravel()

    def votes(self, points: Array, origin: Array) -> Array:
        """For points relative to `origin`: 1 if seen through, -1 if seen, and otherwise 0."""
        rows, columns, ranges = self._pixels(points + (origin - self._position).astype(np.float32))
        last_row = len(self._nearest) // COLUMNS - 1
        pixels = np.clip(rows - self._first_row, 0, last_row) * COLUMNS + columns
        beyond = self._nearest[pixels] - ranges
        margin = RANGE_MARGIN + RANGE_MARGIN_SHARE * ranges
        through = (beyond > margin) & (ranges < self._telling_range[pixels])
        votes: Array = through.astype(np.int8) - (np.abs(beyond) <= margin / 2)
        return votes

    def _pixels(self, rays: Array) -> tuple[Array, Array, Array]:
        x, y, z = self._R_odom_sensor.T @ rays.T
        rows = (np.arctan2(z, np.sqrt(x * x + y * y)) + math.pi / 2) * (1 / PIXEL)
        columns = (np.arctan2(y, x) + math.pi) * (1 / PIXEL)
        return rows.astype(np.int32), columns.astype(np.int32) % COLUMNS, lengths(rays)


class FlatImage:
    """The same for a 2D laser, which can speak only of what lies in its plane."""

    def __init__(self, position: Array, normal: Array, rays: Array) -> None:
        self._position, self._R_plane_odom = position, levelling(normal)[:3, :3].astype(np.float32)
        columns, _ = self._pixels(rays)
        image = np.full(COLUMNS, np.inf, np.float32)
        np.minimum.at(image, columns, lengths(rays))
        self._nearest = np.min([np.roll(image, shift) for shift in FLAT_NEIGHBOURS], axis=0)

    def votes(self, points: Array, origin: Array) -> Array:
        rays = points + (origin - self._position).astype(np.float32)
        (columns, heights), ranges = self._pixels(rays), lengths(rays)
        beyond = self._nearest[columns] - ranges
        margin = RANGE_MARGIN + RANGE_MARGIN_SHARE * ranges
        through = (beyond > margin) & np.isfinite(beyond)
        votes: Array = through.astype(np.int8) - (np.abs(beyond) <= margin / 2)
        votes[np.abs(heights) > margin / 4] = 0
        return votes

    def _pixels(self, rays: Array) -> tuple[Array, Array]:
        x, y, z = self._R_plane_odom @ rays.T
        return ((np.arctan2(y, x) + math.pi) * (1 / PIXEL)).astype(np.int32) % COLUMNS, z


class Fan(NamedTuple):
    """The rays that began at one place, along the odometry's axes."""

    start: Array  # from the scan's position
    rays: Array
    plane: Array | None  # its normal, if they are a 2D laser's


def fans_of(scan: PosedScan) -> list[Fan]:
    starts, fans = scan.ray_starts, []
    parts: Sequence[Array | slice] = [slice(None)]
    if len(starts) > 1:
        size = thinned_to(starts, MOST_VIEWPOINTS, VIEWPOINT_SIZE)[1]
        parts = np.split(*grouped(starts, size))[1:]
    for rows in parts:
        start = starts[rows].mean(axis=0, dtype=float)
        rays = scan.rays[rows] - start.astype(np.float32)
        fans.append(Fan(start, rays, plane_of(evenly(rays, SAMPLE), np.eye(3)[2])))
    return fans


class View:
    """One scan, as a range image from each place where its rays began."""

    def __init__(self, scan: PosedScan, fans: Sequence[Fan] = ()) -> None:
        self._images = [
            RangeImage(scan.position + start, scan.pose[:3, :3], rays)
            if plane is None
            else FlatImage(scan.position + start, plane, rays)
            for start, rays, plane in fans or fans_of(scan)
        ]

    def votes(self, points: Array, origin: Array) -> Array:
        """As those of a range image. A scan has one vote, however many sensors took it."""
        votes: Array = np.sign(sum(image.votes(points, origin) for image in self._images))
        return votes


def _next_return(image: Array) -> tuple[Array, Array]:
    """For each pixel, the range of the first return in a later row, and how many rows on."""
    ranges, gaps = np.full_like(image, np.inf), np.zeros_like(image)
    returned = np.isfinite(image)
    for gap in range(WIDEST_BEAM_GAP, 0, -1):
        np.copyto(ranges[:-gap], image[gap:], where=returned[gap:])
        np.copyto(gaps[:-gap], gap, where=returned[gap:])
    return ranges, gaps
