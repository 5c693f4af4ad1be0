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

    def directions(self, times: Array, rng: np.random.Generator) -> Array:
        """(firings, beams, 3) unit vectors in the sensor's frame."""
        # Firing is not locked to the rotor, so no two sweeps sample the same azimuths.
        turns = (times - times[0]) / SWEEP + rng.random() / self.firings
        azimuth = (math.pi - math.tau * turns)[:, None]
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


Sensor = Spinning | Rosette

BEAMS_16 = Spinning(16, 1800, (-15.0, 15.0))
BEAMS_32 = Spinning()
BEAMS_64 = Spinning(64, 2048, (-24.8, 2.0))


def _vectors(x: Array, y: Array, z: Array) -> Array:
    return np.stack(np.broadcast_arrays(x, y, z), axis=-1).astype(np.float32)
