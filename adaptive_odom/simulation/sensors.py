"""Scan patterns: where the beams point at each firing of a sweep."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from adaptive_odom.geometry import Array

SWEEP_NS = 100_000_000
SWEEP = SWEEP_NS / 1e9  # seconds


@dataclass(frozen=True)
class Spinning:
    """A fan of beams that turns clockwise once a sweep, starting from the rear."""

    beams: int = 32
    firings: int = 1024
    elevations: tuple[float, float] = (-22.0, 15.0)  # degrees
    max_range: float = 100.0
    field_of_view: float = 360.0  # degrees, centred ahead

    def directions(self, times: Array, rng: np.random.Generator) -> Array:
        """(firings, beams, 3) unit vectors in the sensor's frame."""
        # Firing is not locked to the rotor, so no two sweeps sample the same azimuths.
        turns = (times - times[0]) / SWEEP + rng.random() / self.firings
        azimuth = (math.pi - math.tau * turns)[:, None] * (self.field_of_view / 360)
        elevation = np.radians(np.linspace(*self.elevations, self.beams))
        level = np.cos(elevation)
        return _vectors(level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation))


@dataclass(frozen=True)
class Rosette:
    """A narrow forward view, drawn by two prisms whose rates never repeat, like a Livox Avia's."""

    beams: int = 6
    firings: int = 4000
    field_of_view: float = 70.0  # degrees
    max_range: float = 100.0

    def directions(self, times: Array, rng: np.random.Generator) -> Array:
        prisms = np.exp(1j * math.tau * 121.57 * times) + np.exp(-1j * math.tau * 77.73 * times)
        fan = 1j * np.radians(np.linspace(-1.0, 1.0, self.beams))
        deflection = (prisms * math.radians(self.field_of_view) / 4)[:, None] + fan
        angle = np.abs(deflection)
        across = deflection * np.sinc(angle / math.pi)
        return _vectors(np.cos(angle), across.real, across.imag)


@dataclass(frozen=True)
class BeamErrors:
    """How the true beams differ from those from which the driver computes its points."""

    elevation_offset: float = 0.0  # degrees by which every beam points higher than reported
    elevation_spread: float = 0.0  # degrees; each spread is one standard deviation between beams
    azimuth_spread: float = 0.0  # degrees
    range_spread: float = 0.0  # metres
    seed: int = 0

    def true_directions(self, reported: Array) -> Array:
        """Both are (firings, beams, 3)."""
        up, left, _ = self._draws(reported.shape[1])
        x, y, z = np.moveaxis(reported.astype(float), -1, 0)
        elevation = np.arcsin(z) + np.radians(self.elevation_offset + self.elevation_spread * up)
        azimuth = np.arctan2(y, x) + np.radians(self.azimuth_spread * left)
        level = np.cos(elevation)
        return _vectors(level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation))

    def range_offsets(self, beams: int) -> Array:
        offsets: Array = (self.range_spread * self._draws(beams)[2]).astype(np.float32)
        return offsets

    def _draws(self, beams: int) -> Array:
        # With no mean, the beams' common error is exactly `elevation_offset`.
        draws = np.random.default_rng(self.seed).standard_normal((3, beams))
        centred: Array = draws - draws.mean(axis=1, keepdims=True)
        return centred


Sensor = Spinning | Rosette

BEAMS_16 = Spinning(16, 1800, (-15.0, 15.0))
BEAMS_32 = Spinning()
BEAMS_64 = Spinning(64, 2048, (-24.8, 2.0))
PLANAR = Spinning(1, 1080, (0.0, 0.0), max_range=30.0, field_of_view=270.0)

SENSORS: dict[str, Sensor] = {
    "beams_16": BEAMS_16,
    "beams_16_sparse": Spinning(16, 600, (-15.0, 15.0)),
    "beams_32": BEAMS_32,
    "beams_64": BEAMS_64,
    "wide_64": Spinning(64, 512, (-45.0, 45.0)),
    "dome": Spinning(40, 500, (-7.0, 52.0)),
    "livox": Rosette(),
    "planar": PLANAR,
}


def _vectors(x: Array, y: Array, z: Array) -> Array:
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(np.float32)
