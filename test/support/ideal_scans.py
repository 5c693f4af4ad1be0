"""Drives the motion filter with the poses that an ideal registration would measure.

No ray is cast, so a test can afford many seconds of motion. test_aided_odometry.py has real scans.
"""

from dataclasses import dataclass, field

import numpy as np

from adaptive_odom.estimator.fusion.filter import MotionFilter
from adaptive_odom.estimator.fusion.likelihood import difference
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.geometry import invert, se3_exp, se3_log
from adaptive_odom.simulation.scene import START_NS
from adaptive_odom.simulation.sensors import SWEEP

START = START_NS / 1e9
TIMES = np.linspace(-SWEEP, 0.0, 5)
NOISE = np.repeat([4e-3, 4e-4], 3)  # of the pose at each of those times, in metres and radians
MOST_SURPRISE = 60.0  # beyond it the pipeline aligns a scan again, unaided
SEEING = np.zeros((0, 6))


def imu_rows(scene, imu, scans):
    samples = [sample for number in range(scans + 3) for sample in imu.samples(scene, number)]
    return np.array([[s.stamp_ns / 1e9, *s.angular_velocity, *s.acceleration] for s in samples])


def wheel_rows(scene, wheels, scans):
    samples = [sample for number in range(scans) for sample in wheels.samples(scene, number)]
    return np.array([[sample.stamp_ns / 1e9, *sample.twist] for sample in samples])


@dataclass
class Trace:
    filter: MotionFilter
    T_map_world: np.ndarray
    motions: list = field(default_factory=list)
    errors: list = field(default_factory=list)  # twists from the estimate to the truth
    imu: list = field(default_factory=list)
    wheels: list = field(default_factory=list)

    def rms(self, chosen=slice(None)):
        """Of the position and of the rotation."""
        return np.sqrt(np.square(self.errors[chosen]).reshape(-1, 2, 3).sum(axis=2).mean(axis=0))


def follow(scene, scans, imu=(), wheels=(), T_lidar_imu=None, blind=None, skip=(), lead=0.25):
    """Rows of samples are given in their order, as many each scan as if they came `lead` s early.

    `blind` gives the blind axes of a scan's number. The scans in `skip` are of no use.
    """
    aided, random = MotionFilter(), np.random.default_rng(0)
    trace = Trace(aided, invert(scene.motion(np.array([SWEEP]))[0]))
    if T_lidar_imu is not None:
        aided.set_imu_mount(T_lidar_imu)
    if len(wheels):
        aided.set_wheel_mount(invert(scene.T_base_sensor))
    last, given, rolled = Motion.anchored(START + SWEEP, np.eye(4)), 0, 0
    for number in range(1, scans):
        end = (number + 1) * SWEEP
        due = round(len(imu) * (end + lead) / ((scans + 3) * SWEEP))
        for row in imu[given:due]:
            aided.add_imu(row[0], row[1:4], row[4:])
        while rolled < len(wheels) and wheels[rolled][0] <= START + end + 1e-3:
            aided.add_wheel_twist(wheels[rolled][0], wheels[rolled][1:])
            rolled += 1
        given, truth = due, trace.T_map_world @ scene.motion(end + TIMES)
        motion = prior = aided.predict(last, START + end, SWEEP)
        noise = random.normal(0.0, NOISE, (len(TIMES), 6))
        if number not in skip:
            axes = blind(number) if blind else SEEING
            posterior = _aligned(prior, truth, noise, axes)
            if aided.unaided and (aided.on_trial or _surprise(prior, posterior) > MOST_SURPRISE):
                prior, posterior = aided.unaided, _aligned(aided.unaided, truth, noise, axes)
            motion = last = aided.correct(last, prior, posterior, axes)
        trace.motions.append(motion)
        trace.errors.append(se3_log(invert(motion.pose) @ truth[-1]))
        trace.imu.append(aided.imu_state(np.eye(4)))
        trace.wheels.append(aided.wheel_state())
    return trace


def _surprise(prior, posterior):
    correction = difference(prior, posterior)
    return correction @ np.linalg.solve(prior.covariance, correction)


def _aligned(prior, truth, noise, blind_axes):
    weight = np.diag(NOISE**-2)
    if len(blind_axes):
        held = blind_axes @ weight
        weight = weight - held.T @ np.linalg.solve(held @ blind_axes.T, held)
    ripple = prior.ripple.twists[::8] if prior.ripple else np.zeros((len(TIMES), 6))
    powers = np.column_stack([np.ones(len(TIMES)), TIMES, TIMES**2 / 2])
    paths = powers[:, 1:] @ prior.rates.reshape(2, 6) + ripple
    from_prior = invert(prior.pose) @ truth
    for axis in blind_axes[:, :3]:  # slid to where the prior has it, so that no truth leaks in
        along, expected = from_prior[-1, :3, :3] @ axis, np.array([se3_exp(at) for at in paths])
        from_prior[:, :3, 3] += np.outer((expected - from_prior)[:, :3, 3] @ along, along)
    end = se3_log(from_prior[-1])
    # Relative to the end, so that a large correction does not bend the path.
    residuals = np.array([se3_log(se3_exp(-end) @ pose) for pose in from_prior]) - paths + end
    information = np.linalg.inv(prior.covariance) + np.kron(powers.T @ powers, weight)
    covariance = np.linalg.inv(information)
    correction = covariance @ (powers.T @ (residuals + noise) @ weight).ravel()
    free = np.kron(np.eye(3), blind_axes)
    correction -= free.T @ free @ correction  # as the pipeline holds it back
    return prior.corrected(correction, covariance)
