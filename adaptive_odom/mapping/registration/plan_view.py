"""Place recognition in the plan view: every heading and every shift is tried, by FFT.

Trying them all needs no key points, which a narrow or sparse scanner does not repeat. It also
shows when a second pose fits as well as the best.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.voxels import grouped, lengths

RADIUS = 48  # cells: what a query shows
HEADINGS = 72  # half a step moves a point at the usual reach by little more than a cell
FULL_COLUMN = 4  # upright points; a taller wall counts no more, as not every sensor sees its top
FULL_FLAT_COLUMN = 2  # of a 2D laser, which sees one line of a wall
BLUR, BACKGROUND = 0.8, 3.0  # cells: taking off the wider blur makes a thicket count for little
PEAK_WIDTH = 2  # cells, and steps of heading
PAIR_SIZE, TILE_SIZE = 128, 256  # cells along an image of a place, and of a part of a large map
TILE_REACH = TILE_SIZE // 2 - RADIUS  # cells from a tile's centre, at which a query is still in it
SIGNATURE_RINGS, SIGNATURE_ANGLES = np.arange(4, 44, 2), 60


class Peak(NamedTuple):
    score: float  # 1 for a view against itself
    heading: float  # radians
    shift: Array  # (2,) metres


class PlanView:
    """The columns that hold something upright, seen from above."""

    def __init__(self, positions: Array, weights: Array, cell: float) -> None:
        self.cell, self._positions, self._weights = cell, positions, weights  # positions in cells
        self._turned: dict[int, tuple[Array, float]] = {}

    @classmethod
    def of(cls, upright_points: Array, cell: float, is_flat: bool) -> PlanView:
        flat = upright_points[:, :2]
        order, starts = grouped(flat, cell)
        counts = np.diff(starts, append=len(order))
        sums = np.add.reduceat(flat[order], starts, dtype=float) if len(order) else flat
        weights = np.minimum(counts / (FULL_FLAT_COLUMN if is_flat else FULL_COLUMN), 1.0)
        return cls(sums / counts[:, None] / cell, weights, cell)

    @classmethod
    def joined(cls, parts: Iterable[PlanView], cell: float) -> PlanView:
        positions, weights = zip(*((part._positions, part._weights) for part in parts), strict=True)
        return cls(np.concatenate(positions), np.concatenate(weights), cell)

    def signature(self) -> Array:
        """The spectrum's magnitude on rings. A shift leaves it alone, and a turn rolls it."""
        from scipy import fft, ndimage

        magnitude = np.abs(fft.fft2(_image(*self._near(), PAIR_SIZE)))
        angles = np.linspace(0, math.pi, SIGNATURE_ANGLES, endpoint=False)
        where = SIGNATURE_RINGS[:, None] * np.array([np.cos(angles), np.sin(angles)])[:, None]
        smooth = ndimage.gaussian_filter(magnitude, 1.0, mode="wrap")
        rings = ndimage.map_coordinates(smooth, where, order=1, mode="grid-wrap")
        rings = rings / (rings.mean(axis=1, keepdims=True) + 1e-9) - 1
        unit: Array = rings / (np.linalg.norm(rings) + 1e-9)
        return np.asarray(fft.rfft(unit), np.complex64)

    def peaks_in_place(self, place: PlanView, count: int) -> list[Peak]:
        """Where this view fits another of its own size, the best first."""
        spectrum = _filtered_spectrum(_image(*place._near(), PAIR_SIZE))
        return self._peaks(spectrum, np.zeros(2), PAIR_SIZE // 2, count)

    def peaks_in_map(self, tiles: list[tuple[Array, Array]], count: int) -> list[Peak]:
        """Where this view fits a large one that was cut into `tiles()`, the best first."""
        peaks = [peak for tile in tiles for peak in self._peaks(*tile, TILE_REACH, count)]
        return best_peaks(peaks, self.cell, count)

    def peaks_near(
        self, whole: PlanView, guess: Peak, radius: float, angle: float, count: int
    ) -> list[Peak]:
        """Where this view fits a large one, within about a radius and an angle of a guess."""
        turns = np.arange(HEADINGS) * math.tau / HEADINGS - guess.heading
        headings = np.flatnonzero(np.cos(turns) >= math.cos(min(angle, math.pi)))
        cells, centre = math.ceil(radius / self.cell), guess.shift / self.cell
        if cells <= PAIR_SIZE // 2 - RADIUS:
            return self._peaks(*whole._tile(centre, PAIR_SIZE), cells, count, headings)
        return self._peaks(*whole._tile(centre, TILE_SIZE), min(cells, TILE_REACH), count, headings)

    def tiles(self) -> list[tuple[Array, Array]]:
        """The spectrum and the centre of overlapping squares that cover the view."""
        if not len(self._positions):
            return []
        stride = 2 * TILE_REACH
        middle = (self._positions.min(axis=0) + self._positions.max(axis=0)) / 2
        indices = np.unique(np.round((self._positions - middle) / stride), axis=0)
        return [self._tile(middle + index * stride, TILE_SIZE) for index in indices]

    def _tile(self, centre: Array, size: int) -> tuple[Array, Array]:
        inside = np.abs(self._positions - centre).max(axis=1) < size / 2 - 1
        image = _image(self._positions[inside] - centre, self._weights[inside], size)
        return _filtered_spectrum(image), centre

    def _near(self) -> tuple[Array, Array]:
        near = lengths(self._positions) < RADIUS
        return self._positions[near], self._weights[near]

    def _turned_spectra(self, size: int) -> tuple[Array, float]:
        """At each heading, conjugated; and the view's score against itself."""
        from scipy import fft

        if size not in self._turned:
            positions, weights = self._near()
            angles = np.arange(HEADINGS // 2) * math.tau / HEADINGS
            turned = np.exp(1j * angles)[:, None] * (positions @ [1, 1j])
            images = [_image(np.column_stack([at.real, at.imag]), weights, size) for at in turned]
            spectra = fft.rfft2(np.stack(images))
            own = fft.irfft2(np.abs(spectra[0]) ** 2 * _band_pass(size))[0, 0]
            # Half a turn mirrors the image, which conjugates its spectrum.
            self._turned[size] = np.concatenate([spectra.conj(), spectra]), max(float(own), 1e-9)
        return self._turned[size]

    def _peaks(
        self,
        spectrum: Array,
        centre: Array,
        farthest: int,
        count: int,
        headings: Iterable[int] = range(HEADINGS),
    ) -> list[Peak]:
        from scipy import fft

        size = len(spectrum)
        turned, own_score = self._turned_spectra(size)
        shifts = np.arange(-farthest, farthest)
        scores = np.zeros((HEADINGS, len(shifts), len(shifts)), np.float32)
        for at in headings:  # one at a time stays in the processor's cache
            rows = fft.ifft(turned[at] * spectrum, axis=0, overwrite_x=True).take(shifts, axis=0)
            fft.irfft(rows, overwrite_x=True).take(shifts, axis=1, out=scores[at], mode="wrap")
        best_by_heading, peaks = scores.max(axis=(1, 2)), []
        for _ in range(count):
            heading = int(best_by_heading.argmax())
            x, y = divmod(int(scores[heading].argmax()), len(shifts))
            score, shift = float(scores[heading, x, y]), (centre + shifts[[x, y]]) * self.cell
            peaks.append(Peak(score / own_score, heading * math.tau / HEADINGS, shift))
            around = (heading + np.arange(-PEAK_WIDTH, PEAK_WIDTH + 1)) % HEADINGS
            xs, ys = (slice(max(at - PEAK_WIDTH, 0), at + PEAK_WIDTH + 1) for at in (x, y))
            scores[around, xs, ys] = 0
            best_by_heading[around] = scores[around].max(axis=(1, 2))
        return peaks


def best_peaks(peaks: Iterable[Peak], cell: float, count: int) -> list[Peak]:
    """The best first, and each only once: like storeys have the same ones."""
    best: list[Peak] = []
    for peak in sorted(peaks, key=lambda peak: -peak.score):
        alike = (other for other in best if other.heading == peak.heading)
        if len(best) < count and all(
            math.dist(peak.shift, o.shift) > PEAK_WIDTH * cell for o in alike
        ):
            best.append(peak)
    return best


def likeness(signature: Array, others: Array) -> Array:
    """The correlation, at the best heading, of one signature with each of the others."""
    by_heading = np.fft.irfft(np.einsum("nrk,rk->nk", others, signature.conj()))
    best: Array = by_heading.max(axis=1)
    return best


def _image(positions: Array, weights: Array, size: int) -> Array:
    """The origin is at the first pixel, and the image wraps round."""
    x, y = (np.round(positions).astype(int) % size).T
    return np.bincount(x * size + y, weights, size * size).astype(np.float32).reshape(size, size)


def _filtered_spectrum(image: Array) -> Array:
    from scipy import fft

    spectrum: Array = fft.rfft2(image) * _band_pass(len(image))
    return spectrum


@functools.cache
def _band_pass(size: int) -> Array:
    squared = np.fft.fftfreq(size)[:, None] ** 2 + np.fft.rfftfreq(size) ** 2
    narrow, wide = (np.exp(-2 * (math.pi * width) ** 2 * squared) for width in (BLUR, BACKGROUND))
    return np.asarray(narrow - wide, np.float32)
