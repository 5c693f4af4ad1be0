"""Smooth motions, each a function from times to poses, so every firing has its exact pose."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from adaptive_odom.geometry import Array


def poses_from(position: Sequence[Array | float], roll: Array, pitch: Array, yaw: Array) -> Array:
    """(N, 4, 4) transforms; the angles are ROS's, about the fixed x, y and z axes."""
    (cr, cp, cy), (sr, sp, sy) = np.cos([roll, pitch, yaw]), np.sin([roll, pitch, yaw])
    poses = np.zeros((4, 4, len(yaw)))
    poses[:3, :3] = [
        [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr],
        [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr],
        [-sp, cp * sr, cp * cr],
    ]
    poses[0, 3], poses[1, 3], poses[2, 3] = position
    poses[3, 3] = 1
    return poses.transpose(2, 0, 1)


class Wobble:
    """A random sum of three sines, with a given RMS and frequencies within a band."""

    def __init__(self, rng: np.random.Generator, rms: float, band: tuple[float, float]) -> None:
        self._amplitude = rms * math.sqrt(2 / 3)
        self._rates = math.tau * rng.uniform(*band, (3, 1))
        self._phases = rng.uniform(0, math.tau, (3, 1))

    def __call__(self, at: Array) -> Array:
        value: Array = self._amplitude * np.sin(self._rates * at + self._phases).sum(axis=0)
        return value

    def slope(self, at: Array) -> Array:
        waves = self._rates * np.cos(self._rates * at + self._phases)
        slope: Array = self._amplitude * waves.sum(axis=0)
        return slope


class Pace:
    """Speed that passes through (second, m/s) knots, without a jump in acceleration."""

    def __init__(self, *knots: tuple[float, float], start: float = 0.0) -> None:
        self._knots, self._start = knots, start

    def __call__(self, times: Array) -> tuple[Array, Array, Array]:
        """Distance along the road, speed and acceleration. The last speed is kept for ever."""
        speed = np.full(len(times), float(self._knots[0][1]))
        distance, acceleration = self._start + speed * times, np.zeros(len(times))
        for (begin, before), (end, after) in pairwise(self._knots):
            change, span = after - before, end - begin
            part = np.clip((times - begin) / span, 0, 1)
            acceleration += change / span * 6 * part * (1 - part)
            speed += change * part**2 * (3 - 2 * part)
            distance += change * (span * part**3 * (1 - part / 2) + np.maximum(times - end, 0))
        return distance, speed, acceleration

    def distance_at(self, time: float) -> float:
        return float(self(np.array([time]))[0][0])


class Road:
    """An endless centre line whose heading swings by `swing` radians either way."""

    def __init__(self, swing: float = 0.0, wavelength: float = 100.0, phase: float = 0.0) -> None:
        self._swing, self._wavelength, self._phase = swing, wavelength, phase
        self._marks, step = np.linspace(0, wavelength, 8193, retstep=True)
        tangents = np.exp(1j * self.heading(self._marks[:-1] + step / 2))
        self._line = np.concatenate([[0], np.cumsum(tangents) * step])

    def heading(self, along: Array) -> Array:
        return self._swing * np.sin(math.tau * along / self._wavelength + self._phase)

    def curvature(self, along: Array) -> Array:
        rate = math.tau / self._wavelength
        return self._swing * rate * np.cos(rate * along + self._phase)

    def position(self, along: Array, left: Array | float) -> Array:
        """The point `left` metres beside the centre line, as x + iy."""
        laps, rest = np.divmod(along, self._wavelength)
        centre = laps * self._line[-1] + np.interp(rest, self._marks, self._line)
        beside: Array = centre + 1j * left * np.exp(1j * self.heading(along))
        return beside


class Drive:
    """A sprung body in a lane: it weaves, shakes, dives under braking and leans out of bends."""

    def __init__(
        self, road: Road, pace: Pace, lane: float, rng: np.random.Generator, scale: float = 1.0
    ) -> None:
        self._road, self.pace, self._lane = road, pace, lane
        self._weave = Wobble(rng, 0.12 * math.sqrt(scale), (0.008 / scale, 0.02 / scale))  # per m
        self._heave = Wobble(rng, 0.008 * scale, (0.8, 1.8))
        self._roll = Wobble(rng, math.radians(0.2), (0.4, 1.5))
        self._pitch = Wobble(rng, math.radians(0.15), (0.5, 1.6))
        self._shaking_speed = 5.0 * scale

    def __call__(self, times: Array) -> Array:
        along, speed, acceleration = self.pace(times)
        place = self._road.position(along, self._lane + self._weave(along))
        shake = np.tanh(np.abs(speed) / self._shaking_speed)
        compliance = 0.004  # radians per m/s^2
        return poses_from(
            (place.real, place.imag, shake * self._heave(times)),
            shake * self._roll(times) + compliance * speed**2 * self._road.curvature(along),
            shake * self._pitch(times) - compliance * acceleration,
            self._road.heading(along) + self._weave.slope(along) + math.pi * (speed < -0.1),
        )


class SwungWalk:
    """A walk round an ellipse, with the sensor swung in swings that peak at 75-150 degrees/s."""

    def __init__(self, radii: tuple[float, float], rng: np.random.Generator) -> None:
        self._radii = radii
        self._pace = Pace((0, 0), (1.5, rng.uniform(1.3, 1.5)), start=rng.uniform(0, 50))
        self._swing_rate = math.tau * rng.uniform(0.35, 0.5)
        self._vigour_phase = rng.uniform(0, math.tau)
        self._tilts = [Wobble(rng, math.radians(5), (0.2, 0.7)) for _ in range(2)]
        self._bob = Wobble(rng, 0.015, (1.6, 2.0))

    def __call__(self, times: Array) -> Array:
        (long, short), (along, _, _) = self._radii, self._pace(times)
        angle = along / ((long + short) / 2)
        onset = np.tanh(times**2)
        peak_rate = np.radians(112.5 + 37.5 * np.sin(0.45 * times + self._vigour_phase))
        swing = onset * peak_rate / self._swing_rate * np.sin(self._swing_rate * times)
        yaw = angle + math.pi / 2 + swing
        arm = 0.35
        position = (
            long * np.cos(angle) + arm * np.cos(yaw),
            short * np.sin(angle) + arm * np.sin(yaw),
            1.4 + onset * self._bob(times),
        )
        return poses_from(position, self._tilts[0](times), self._tilts[1](times), yaw)


class Sway:
    """A boat or a drone on a straight course, which rocks by `degrees` RMS even at rest."""

    def __init__(self, pace: Pace, height: float, degrees: float, rng: np.random.Generator) -> None:
        self._pace, self._height = pace, height
        self._drift, self._heave = Wobble(rng, 0.2, (0.03, 0.1)), Wobble(rng, 0.04, (0.2, 0.5))
        self._tilts = [Wobble(rng, math.radians(degrees), (0.2, 0.6)) for _ in range(2)]
        self._yaw = Wobble(rng, math.radians(2 * degrees), (0.03, 0.15))
        self._heading = rng.uniform(-0.4, 0.4)

    def __call__(self, times: Array) -> Array:
        position = self._pace(times)[0], self._drift(times), self._height + self._heave(times)
        roll, pitch = (tilt(times) for tilt in self._tilts)
        return poses_from(position, roll, pitch, self._heading + self._yaw(times))


class Lap:
    """A level platform that follows an ellipse on a smooth floor."""

    def __init__(
        self, radii: tuple[float, float], pace: Pace, height: float, rng: np.random.Generator
    ) -> None:
        self._radii, self._pace, self._height = radii, pace, height
        self._first_angle = rng.uniform(0, math.tau)

    def __call__(self, times: Array) -> Array:
        (long, short), level = self._radii, np.zeros(len(times))
        angle = self._first_angle + self._pace(times)[0] / ((long + short) / 2)
        position = long * np.cos(angle), short * np.sin(angle), self._height
        heading = np.arctan2(short * np.cos(angle), -long * np.sin(angle))
        return poses_from(position, level, level, heading)
