"""A caller's scan, checked and put in the form that the routines read."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from adaptive_odom.compute.layout import CONSTANTS
from adaptive_odom.config import Config
from adaptive_odom.estimator.registration.flat import ScanPlane
from adaptive_odom.estimator.registration.point_times import sample_rows, span_of
from adaptive_odom.geometry import Array

MAX_POINTS = 10_000_000
MAX_POINT_TIME = 10.0  # seconds from the stamp; more is another unit or another origin
FINGERPRINT_ROWS = 31
AT_THE_ORIGIN = np.zeros((1, 3))
SAME_SENSOR = 0.1  # m between two origins


class Sweep(NamedTuple):
    points: Array  # float32 rows with x, y, z adjacent
    fingerprint: bytes  # a few of them
    end: float  # the instant that the pose will describe
    times: Array | None = None  # float32; None when the points count as simultaneous
    first_time: float = 0.0  # relative to the caller's stamp, as `times` is
    duration: float = 0.0
    has_strays: bool = False  # times far outside the sweep, whose points are filtered out
    elevation: float = 0.0  # radians to add to every beam's
    plane: ScanPlane | None = None  # of a 2D laser's rays
    sensors: Array = AT_THE_ORIGIN  # (K, 3): where rays began, the busiest first
    origins: Array | None = None  # (N, 3) float32: the same for each point, if there are several
    is_located: bool = False  # whether those are known, and not merely the frame's origin

    @classmethod
    def of(
        cls,
        points: Array,
        stamp: float,
        point_times: Array | None,
        deskew: bool,
        usual_duration: float = 0.0,
    ) -> Sweep:
        """Raises ValueError for what no sensor can produce. Copies only where it must."""
        rows = _rows_of(np.asarray(points))
        if not math.isfinite(stamp):
            raise ValueError(f"stamp must be a finite number of seconds, not {stamp}")
        fingerprint = _fingerprint_of(rows)
        times = None if point_times is None else _times_of(np.asarray(point_times), len(rows))
        if times is None or len(times) == 0:
            return cls(rows, fingerprint, float(stamp))
        first, last, has_strays = span_of(times, usual_duration)
        if max(-first, last) > MAX_POINT_TIME:
            raise ValueError(
                f"point_times run from {first:g} to {last:g}, and must be seconds relative to stamp"
            )
        end = float(stamp) + last
        if not deskew or first == last:
            return cls(rows, fingerprint, end)
        return cls(rows, fingerprint, end, _as_float32(times), first, last - first, has_strays)

    @classmethod
    def joined(cls, parts: list[Sweep]) -> Sweep:
        """A part without point times was taken at its stamp."""
        end = parts[-1].end
        times = [part._times_to_end() + (part.end - end) for part in parts]
        whole = cls.of(np.concatenate([p.points for p in parts]), end, np.concatenate(times), True)
        whole = whole._replace(end=end)
        if not all(part.is_located for part in parts):
            return whole
        return whole.seen_from(np.concatenate([part._each_origin() for part in parts]))

    def copy(self) -> Sweep:
        """One that the caller's next scan cannot overwrite."""
        times, origins = (None if a is None else a.copy() for a in (self.times, self.origins))
        return self._replace(points=self.points.copy(), times=times, origins=origins)

    @property
    def is_intact(self) -> bool:
        """Whether the caller has left its points as they were, as far as a few of them show."""
        return _fingerprint_of(self.points) == self.fingerprint

    def seen_from(self, origins: Array) -> Sweep:
        """With where the rays began: one place, or one for each point."""
        if origins.shape not in ((3,), (len(self.points), 3)) or origins.dtype.kind not in "fiu":
            raise ValueError(
                f"origins must be real numbers of shape (3,) or ({len(self.points)}, 3), "
                f"not {origins.dtype} of shape {origins.shape}"
            )
        sample = origins[None] if origins.ndim == 1 else origins[sample_rows(len(origins))]
        sensors = _clusters_of(sample[np.isfinite(sample).all(axis=1)].astype(float))
        if len(sensors) == 0 and len(sample):
            raise ValueError("origins must be finite")
        each = _as_float32(origins) if len(sensors) > 1 else None
        sensors = sensors if len(sensors) else AT_THE_ORIGIN
        return self._replace(sensors=sensors, origins=each, is_located=True)

    def rays(self) -> tuple[Array, Array]:
        """To a few hundred of the points from their sensors, and which sensor each is."""
        rows = sample_rows(len(self.points))
        which = np.zeros(len(rows), np.intp)
        if self.origins is not None:
            which = np.square(self.origins[rows, None] - self.sensors).sum(axis=2).argmin(axis=1)
        with np.errstate(invalid="ignore"):  # a driver may send a signalling NaN
            return self.points[rows] - self.sensors[which], which

    def rays_within(self, config: Config) -> tuple[Array, Array]:
        """Those of `rays` that pass the range filter."""
        rays, which = self.rays()
        squares = np.einsum("ij,ij->i", rays, rays)  # overflows without a warning
        within = (squares > config.min_range**2) & (squares <= config.max_range**2)
        return rays[within], which[within]

    def rigid(self) -> Sweep:
        return self._replace(times=None, first_time=0.0, duration=0.0)

    def reversed(self) -> Sweep:
        """With its points taken in the opposite order."""
        if self.times is None:
            return self
        return self._replace(times=np.float32(2 * self.first_time + self.duration) - self.times)

    def _times_to_end(self) -> Array:
        if self.times is None:
            return np.zeros(len(self.points))
        times = self.times - (self.first_time + self.duration)
        return np.where(abs(times + self.duration / 2) < 0.51 * self.duration, times, np.nan)

    def _each_origin(self) -> Array:
        one = np.broadcast_to(self.sensors[0], self.points.shape)
        return one if self.origins is None else self.origins


def _clusters_of(origins: Array) -> Array:
    """A few places, each of which stands for the origins near it; the commonest first."""
    found: list[tuple[int, Array]] = []
    while len(origins) and len(found) < CONSTANTS["MOST_SENSORS"]:
        near = np.square(origins - origins[0]).sum(axis=1) < SAME_SENSOR**2
        found.append((int(near.sum()), origins[0]))
        origins = origins[~near]
    return np.array([place for _, place in sorted(found, key=lambda one: -one[0])])


def _fingerprint_of(rows: Array) -> bytes:
    return rows[:: len(rows) // FINGERPRINT_ROWS | 1].tobytes()


def _times_of(times: Array, count: int) -> Array:
    if times.shape != (count,):
        raise ValueError(
            f"point_times must have one entry per point, shape ({count},), not {times.shape}"
        )
    if times.dtype.kind not in "fiu":
        raise ValueError(f"point_times must be real numbers, not {times.dtype}")
    return times


def _as_float32(array: Array) -> Array:
    with np.errstate(over="ignore"):  # what overflows becomes infinite, and is filtered out
        return np.ascontiguousarray(array, np.float32)


def _rows_of(points: Array) -> Array:
    if points.ndim != 2 or points.shape[1] < 3:
        if points.size == 0:
            return np.empty((0, 3), np.float32)
        raise ValueError(f"points must have shape (N, 3) or wider, not {points.shape}")
    if points.dtype.kind not in "fiu":
        raise ValueError(f"points must be real numbers, not {points.dtype}")
    if len(points) > MAX_POINTS:
        raise ValueError(
            f"the scan has {len(points):,} points, and the limit is {MAX_POINTS:,}: "
            "thin it first, or pass single sweeps"
        )
    if points.dtype == np.float32 and points.strides[1] == 4 and 0 < points.strides[0] < 2**31:
        return points[:, :3]
    if points.flags.c_contiguous and points.shape[1] <= 4:  # a whole array converts faster
        return _as_float32(points)[:, :3]
    return _as_float32(points[:, :3])
