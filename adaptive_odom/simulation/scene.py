"""A sensor that moves through a world, and the scans that it takes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.sensors import BEAMS_32, SWEEP, SWEEP_NS, BeamErrors, Sensor
from adaptive_odom.simulation.shapes import Motion, Rays
from adaptive_odom.simulation.world import World

START_NS = 1_700_000_000 * 10**9  # a realistic clock shows up stamps kept in too few bits
LEAF_SPACING = 0.6  # metres: the mean free path of a ray in foliage


@dataclass(frozen=True)
class Scene:
    world: World
    motion: Motion  # T_world_sensor, at seconds since the first scan's stamp
    progress: Callable[[float], float]  # metres along the road, at those seconds
    seed: int
    scans: int  # the usual length; any later scan can be taken too
    sensor: Sensor = BEAMS_32
    range_noise: float = 0.02  # metres, one standard deviation
    lost_share: float = 0.02  # of the true returns
    snow_share: float = 0.0  # of the reported returns
    beam_errors: BeamErrors | None = None
    T_base_sensor: Array | None = field(default=None, compare=False)  # if it rides on wheels

    def scan(self, number: int) -> tuple[Scan, Array]:
        """A scan stamped at the start of its sweep, and T_world_sensor at its last point."""
        rng = np.random.default_rng([self.seed, number, 1])
        start = number * SWEEP
        offsets = np.arange(self.sensor.firings, dtype=np.float32) * (SWEEP / self.sensor.firings)
        times = start + offsets.astype(float)
        poses, beams = self.motion(times), self.sensor.directions(times, rng)

        errors = self.beam_errors
        rays = _rays(poses, errors.true_directions(beams) if errors else beams, times, rng)
        ranges = self.world.cast(rays, self.progress(start), self.sensor.max_range)
        if errors:
            ranges += np.tile(errors.range_offsets(self.sensor.beams), self.sensor.firings)
        ranges += self.range_noise * rng.standard_normal(len(ranges), np.float32)
        ranges[rng.random(len(ranges)) < self.lost_share] = np.inf
        if self.snow_share:
            _add_snow(ranges, self.snow_share, rng)

        returned = np.flatnonzero(np.isfinite(ranges))
        firings = returned // self.sensor.beams
        points = beams.reshape(-1, 3).take(returned, axis=0) * ranges[returned, None]
        last_pose = poses[firings[-1] if len(firings) else -1].copy()
        return Scan(points, START_NS + number * SWEEP_NS, offsets[firings]), last_pose


def _rays(poses: Array, beams: Array, times: Array, rng: np.random.Generator) -> Rays:
    per_firing, anchor = beams.shape[1], poses[0, :3, 3]
    directions = beams @ poses[:, :3, :3].transpose(0, 2, 1).astype(np.float32, order="C")
    directions[..., 2][directions[..., 2] == 0] = 1e-12  # shapes divide by a ray's climb
    return Rays(
        anchor,
        (poses[:, :3, 3] - anchor).T.astype(np.float32).repeat(per_firing, axis=1),
        np.ascontiguousarray(directions.reshape(-1, 3).T),
        LEAF_SPACING * rng.standard_exponential(len(times) * per_firing, np.float32),
        times.repeat(per_firing),
    )


def _add_snow(ranges: Array, share: float, rng: np.random.Generator) -> None:
    """Stop rays at flakes, mostly 2-10 m away. Rays into the sky meet them too."""
    returning = np.isfinite(ranges).mean()
    chance = share * returning / (1 - share + share * returning)
    stopped = rng.random(len(ranges)) < chance
    flakes = 0.7 + rng.gamma(2.0, 2.5, stopped.sum())
    in_front = ranges[stopped] * rng.uniform(0.2, 0.95, len(flakes))
    ranges[stopped] = np.where(flakes < ranges[stopped], flakes, in_front)
