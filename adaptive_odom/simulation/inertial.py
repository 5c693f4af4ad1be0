"""What an IMU and the wheels report along a scene's motion."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, se3_exp_many, so3_log_many
from adaptive_odom.scan import ImuSample, Scan, WheelSample
from adaptive_odom.simulation.scene import START_NS, Scene
from adaptive_odom.simulation.sensors import SWEEP
from adaptive_odom.simulation.shapes import Motion

GRAVITY = np.array([0.0, 0.0, -9.81])


def _beside_the_lidar() -> Array:
    return se3_exp(np.array([-0.05, 0.03, -0.08, 0.0, 0.0, math.pi / 2]))


@dataclass(frozen=True)
class Imu:
    """By default a consumer's MEMS unit, turned a quarter round, 10 cm from the LiDAR."""

    T_lidar_imu: Array = field(default_factory=_beside_the_lidar)
    rate: float = 200.0  # Hz
    gyro_noise: float = 2e-4  # rad/s/sqrt(Hz)
    accel_noise: float = 2e-3  # m/s^2/sqrt(Hz)
    gyro_bias: float = 0.01  # rad/s: the standard deviation from which a scene's is drawn
    accel_bias: float = 0.05  # m/s^2, likewise
    clock_offset: float = 0.0  # seconds by which the stamps are late

    def biases(self, scene: Scene) -> Array:
        """(6,): the gyro's and the accelerometer's."""
        deviations = np.repeat([self.gyro_bias, self.accel_bias], 3)
        biases: Array = np.random.default_rng([scene.seed, 2]).normal(0.0, deviations)
        return biases

    def samples(self, scene: Scene, number: int) -> list[ImuSample]:
        """Those taken during the sweep of this number."""
        times, period = _times_in_sweep(number, self.rate), 1 / self.rate
        before, now, after = (
            scene.motion(times + period * k) @ self.T_lidar_imu for k in (-1, 0, 1)
        )
        acceleration = (before - 2 * now + after)[:, :3, 3] / period**2
        force = np.einsum("nji,nj->ni", now[:, :3, :3], acceleration - GRAVITY)
        turning = _twists(scene.motion, self.T_lidar_imu, times, period / 4)[:, 3:]
        noise = np.repeat([self.gyro_noise, self.accel_noise], 3) * math.sqrt(self.rate)
        random = np.random.default_rng([scene.seed, number, 3])
        readings = random.normal(np.hstack([turning, force]) + self.biases(scene), noise)
        stamps = _stamps(times + self.clock_offset)
        return [ImuSample(at, row[:3], row[3:]) for at, row in zip(stamps, readings, strict=True)]


@dataclass(frozen=True)
class Wheels:
    """They report the base's forward speed and its rate of turn, and zero for the rest."""

    rate: float = 50.0  # Hz
    scale: float = 1.03  # the true speed over the reported one
    speed_noise: float = 0.02  # m/s
    turn_noise: float = 0.01  # rad/s

    def samples(self, scene: Scene, number: int) -> list[WheelSample]:
        """Those taken during the sweep of this number; none if the scene has no wheels."""
        if scene.T_base_sensor is None:
            return []
        times = _times_in_sweep(number, self.rate)
        true = _twists(scene.motion, invert(scene.T_base_sensor), times, 1 / self.rate)
        random, twists = np.random.default_rng([scene.seed, number, 4]), np.zeros_like(true)
        twists[:, 0] = random.normal(true[:, 0] / self.scale, self.speed_noise)
        twists[:, 5] = random.normal(true[:, 5] / self.scale, self.turn_noise)
        return [WheelSample(at, twist) for at, twist in zip(_stamps(times), twists, strict=True)]


def aided_messages(
    scene: Scene, scans: int | None = None, imu: Imu | None = None, wheels: Wheels | None = None
) -> Iterator[tuple[Scan, Array] | ImuSample | WheelSample]:
    """Each scan with its true pose, after the samples that were taken during its sweep."""
    for number in range(scans or scene.scans):
        samples: list[ImuSample | WheelSample] = []
        for sensor in (imu, wheels):
            samples.extend(sensor.samples(scene, number) if sensor else [])
        yield from sorted(samples, key=lambda sample: sample.stamp_ns)
        yield scene.scan(number)


def vibrating(scene: Scene, amplitude: float, frequency: float) -> Scene:
    """The scene with the sensor shaken about each of its axes, by so many radians at so many Hz."""
    phases = np.random.default_rng([scene.seed, 5]).uniform(0, math.tau, 3)

    def motion(times: Array) -> Array:
        poses = scene.motion(times).copy()
        turns = amplitude * np.sin(math.tau * frequency * times[:, None] + phases)
        poses = poses @ se3_exp_many(np.hstack([np.zeros_like(turns), turns]))
        return poses

    return replace(scene, motion=motion)


def _times_in_sweep(number: int, rate: float) -> Array:
    """Up to and including the sweep's end. Only the first sweep has a sample at its start."""
    first, last = (math.floor(sweeps * SWEEP * rate + 1e-6) for sweeps in (number, number + 1))
    return np.arange(first + (number > 0), last + 1) / rate


def _stamps(times: Array) -> list[int]:
    return [START_NS + round(time * 1e9) for time in times.tolist()]


def _twists(motion: Motion, T_sensor_frame: Array, times: Array, span: float) -> Array:
    """The mean twists, over this span about each time, of a frame that is fixed to the sensor."""
    before, now, after = (motion(times + span * k) @ T_sensor_frame for k in (-0.5, 0, 0.5))
    shifts = np.einsum("nji,nj->ni", now[:, :3, :3], (after - before)[:, :3, 3])
    turns = so3_log_many(before[:, :3, :3].transpose(0, 2, 1) @ after[:, :3, :3])
    return np.hstack([shifts, turns]) / span
