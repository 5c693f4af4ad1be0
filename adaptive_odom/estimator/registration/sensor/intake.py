"""Takes a caller's scans in, and keeps what they have shown of the sensor and its driver."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adaptive_odom.config import Config
from adaptive_odom.estimator.registration.flat import FEWEST_POINTS, ScanPlane, has_depth
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.sensor.causes import range_fault
from adaptive_odom.estimator.registration.sensor.clock import ScanClock
from adaptive_odom.estimator.registration.sensor.elevation import ElevationLearner
from adaptive_odom.estimator.registration.sensor.origin import Origin, origin_of
from adaptive_odom.estimator.registration.sensor.overlap import Sighting
from adaptive_odom.estimator.registration.sensor.skew import SkewCheck
from adaptive_odom.estimator.registration.sensor.slices import Slices
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import ThinnedScan
from adaptive_odom.geometry import Array

FEWEST_PATCHES = 30
ORIGIN_SWEEPS = (0, 10)
ORIGIN_ON_FLOOR = (
    "the clouds' frame has its origin on the floor, and the scans do not show where the sensor is: "
    "a usual height is assumed; set sensor_origin to x,y,z"
)
STRAY_TIMES = "some point times lie far outside their sweep: those points are ignored"
ALREADY_DESKEWED = (
    "the clouds fit better without their point times, so they seem to be deskewed already: "
    "deskewing is off; set deskew to false to leave it off from the start"
)


REVERSED = (
    "the laser sweeps the other way round than its point times say, as with RPLIDAR's drivers: "
    "the times are reversed"
)
ARRIVAL_STAMPS = (
    "the scans' stamps come in bursts or out of order, so they seem to be times of arrival: "
    "the scans are taken to be evenly spaced; let the driver use the sensor's own clock"
)


class Delivery(NamedTuple):
    end: float  # of the cloud, by its own stamp
    cloud: Sweep
    sweep: Sweep | None  # that the cloud completes; mostly the cloud itself
    is_regrouped: bool = False  # earlier sweeps were only parts, or the other way round


class Intake:
    def __init__(self, config: Config) -> None:
        self._config, self._fixed_offset = config, config.fixed_elevation_offset
        self._elevation, self._skew = ElevationLearner(), SkewCheck()
        self._clock, self._slices, self._cloud_duration = ScanClock(), Slices(), 0.0
        self.is_reversed = False  # the points were taken in the opposite order to their times
        self._forget_origin()
        self._plane: ScanPlane | None = None
        self._has_depth = False  # a scan was not flat, so the sensor is no 2D laser
        self._sweep = Sweep.of(np.empty((0, 3)), 0.0, None, False)  # the last one

    @property
    def elevation_offset(self) -> float:
        """In degrees."""
        fixed = self._fixed_offset
        return math.degrees(self._elevation.offset) if fixed is None else fixed

    @property
    def warnings(self) -> tuple[str, ...]:
        faults = {
            STRAY_TIMES: self._sweep.has_strays,
            ALREADY_DESKEWED: self._skew.already_deskewed,
            REVERSED: self.is_reversed,
            ARRIVAL_STAMPS: self._clock.is_smoothing,
            ORIGIN_ON_FLOOR: not self._origin.is_shown and self._origin.place.any(),
        }
        return tuple(sentence for sentence, holds in faults.items() if holds)

    @property
    def sensor_origin(self) -> Array:
        """Of the last scan; of the sensor with the most points if there are several."""
        place: Array = self._sweep.sensors[0].copy()
        return place

    def take(
        self, points: Array, stamp: float, point_times: Array | None, origins: Array | None
    ) -> Delivery:
        """Raises ValueError for what no sensor can produce."""
        deskew = self._config.deskew and not self._skew.already_deskewed
        cloud = Sweep.of(points, stamp, point_times, deskew, self._cloud_duration)
        cloud = cloud if origins is None else cloud.seen_from(np.asarray(origins))
        self._cloud_duration, end, parts = cloud.duration, cloud.end, self._slices.parts
        cloud = cloud._replace(end=self._clock.time_of(end, cloud.duration))
        whole = self._slices.gathered(cloud)
        if whole is None:
            return Delivery(end, self._corrected(cloud), None)
        if is_regrouped := self._slices.parts != parts:
            self._forget_origin()
        if not whole.is_located:
            self._look_for_origin(whole)
        sweep = self._corrected(whole if deskew else whole.rigid())
        self._sweep = sweep._replace(plane=self._plane_of(sweep))
        cloud = self._sweep if whole is cloud else self._corrected(cloud)
        return Delivery(end, cloud, self._sweep, is_regrouped)

    def why_unusable(self, sweep: Sweep, scan: ThinnedScan) -> str:
        """Empty if the scan can be registered."""
        if scan.count >= FEWEST_PATCHES:
            return ""
        return (
            f"of {len(sweep.points)} points, those that are finite and between min_range "
            f"({self._config.min_range:g} m) and max_range ({self._config.max_range:g} m) "
            f"fill {scan.count} voxels; at least {FEWEST_PATCHES} are needed"
        )

    def explained(self, message: str) -> str:
        """A status's message, with any fault of the last scan's ranges that may be its cause."""
        fault = message and range_fault(self._sweep.rays()[0], self._config)
        return f"{message}; {fault}" if fault else message

    def learn(
        self, motion: Motion, queries: Callable[[], Array], scan: ThinnedScan
    ) -> Motion | None:
        """Takes note of the last sweep's accepted fit, and fetches its queries if it needs them.

        If the clouds turn out to be deskewed already, the map is distorted. Then, once, this
        returns the motion at which to begin a new one from the rigid sweep.
        """

        def sight() -> Sighting:
            return Sighting.of(queries(), motion)

        if self._sweep.times is not None:
            self._skew.learn(scan, self._sweep.duration, motion, sight)
            if self._skew.already_deskewed:
                self._elevation = ElevationLearner()
                return self._skew.unbiased(motion, self._sweep.duration)
        if self._fixed_offset is None and self._has_depth:
            self._elevation.learn(scan, motion.pose, sight)
        return None

    def reverse(self) -> None:
        self.is_reversed, self._skew = True, SkewCheck()

    def forget_map(self) -> None:
        """The poses that follow cannot be compared with those before."""
        self._elevation.forget_map()
        self._skew.forget_map()

    def _corrected(self, cloud: Sweep) -> Sweep:
        sensors = cloud.sensors if cloud.is_located else self._origin.place[None]
        cloud = cloud.reversed() if self.is_reversed else cloud
        return cloud._replace(sensors=sensors, elevation=math.radians(self.elevation_offset))

    def _forget_origin(self) -> None:
        given = self._config.fixed_sensor_origin
        self._origin, self._sweeps_seen = Origin(np.array(given or (0.0, 0.0, 0.0)), bool(given)), 0

    def _look_for_origin(self, sweep: Sweep) -> None:
        """A first scan may be a poor one, so unless it shows the origin a later one is asked."""
        if not self._origin.is_shown and len(sweep.points) >= FEWEST_PATCHES:
            if self._sweeps_seen in ORIGIN_SWEEPS:
                self._origin = origin_of(sweep.points)
            self._sweeps_seen += 1

    def _plane_of(self, sweep: Sweep) -> ScanPlane | None:
        if self._has_depth:
            return None
        rays, sensors = sweep.rays_within(self._config)
        if len(rays) >= FEWEST_POINTS and not (self._plane and self._plane.holds(rays)):
            plane = ScanPlane.of(rays[sensors == sensors.min()])
            self._plane = plane if plane and plane.holds(rays) else None
            self._has_depth = self._plane is None and has_depth(rays)
        return self._plane
