"""The IMU's filter. It hands the solver a Motion, and conditions the rest on what comes back.

That equals one solve over the whole state, since a scan depends on the Motion alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.estimator.fusion.imu.grid import fit_weights, grid_times
from adaptive_odom.estimator.fusion.imu.noise import Noise, input_noise, steady_walk
from adaptive_odom.estimator.fusion.imu.screening import FREE_SILENCE, bridging_noise, extended
from adaptive_odom.estimator.fusion.imu.state import (
    KINEMATIC,
    POSITION,
    SIZE,
    VELOCITY,
    InertialState,
)
from adaptive_odom.estimator.fusion.imu.strapdown import integrate
from adaptive_odom.estimator.fusion.likelihood import Update, blind_projectors
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.ripple import Ripple
from adaptive_odom.geometry import Array

USUAL_SWEEP = 0.1  # seconds over which the twist is fitted, for a scan without point times
HARMLESS_DOUBT = 0.03  # m and m/s along a blind axis
SHORTEST_SWEEP = 0.002  # seconds; a shorter one counts as an instant


@dataclass(frozen=True)
class Forecast:
    state: InertialState
    motion: Motion
    cross: Array  # the covariance of the state's error with the motion's
    jacobian: Array
    added: Array  # to the joint covariance, by each source of noise
    withheld: Array | float = 0.0  # from the state's covariance, until after the update

    def sheltered(self, blind_axes: Array) -> Forecast:
        """Without the doubt in position and velocity that only a view along these axes could lift.

        The axes are known only roughly, so noise would leak into them in proportion to that doubt.
        What follows from the doubt in gravity and the biases stays, and is corrected with those.
        """
        if len(blind_axes) == 0:
            return self
        before, rest = self.state.covariance, slice(KINEMATIC, SIZE)
        blind = np.zeros((6, SIZE))
        blind[:3, POSITION] = blind[3:, VELOCITY] = blind_projectors(blind_axes)[0]
        blind[:, rest] = -np.linalg.solve(before[rest, rest], before[rest] @ blind.T).T
        shared = np.hstack([blind @ before, blind @ self.cross])
        spread = shared[:, :SIZE] @ blind.T + HARMLESS_DOUBT**2 * np.eye(6)
        removed = shared.T @ np.linalg.solve(spread, shared)
        return replace(
            self,
            state=replace(self.state, covariance=before - removed[:SIZE, :SIZE]),
            motion=replace(self.motion, covariance=self.motion.covariance - removed[SIZE:, SIZE:]),
            cross=self.cross - removed[:SIZE, SIZE:],
            withheld=removed[:SIZE, :SIZE],
        )

    def updated(self, update: Update) -> InertialState:
        gained = self.cross @ update.weight @ self.cross.T
        covariance = self.state.covariance - gained + self.withheld
        error = self.cross @ update.weighted_innovation
        state = self.state.corrected(error, (covariance + covariance.T) / 2)
        return state.with_gravitys_size().with_position_bounded()

    def smoothed(self) -> Motion:
        """What a scan should show if the ripple is left in it."""
        ripple = self.motion.ripple
        if ripple is None:
            return self.motion
        fit = fit_weights(ripple.duration, True)
        offset = np.concatenate([fit[0] @ ripple.twists, np.zeros(12)])
        # A scan weighs the parts of its sweep unevenly, and so takes in some of what is left.
        left = np.square(ripple.twists - offset[:6]).mean(axis=0)
        leak = np.kron(fit @ fit.T * len(ripple.twists) / 4, np.diag(left))
        return replace(self.motion.corrected(offset, self.motion.covariance + leak), ripple=None)


def forecast(
    state: InertialState,
    noise: Noise,
    window: tuple[Array, Array],
    silence: float,
    stamp: float,
    duration: float,
) -> Forecast:
    """`window` holds the stamps and readings up to `stamp`, with at most this `silence`."""
    elapsed, timed = stamp - state.stamp, duration > SHORTEST_SWEEP
    span = duration if timed else max(min(elapsed, USUAL_SWEEP), SHORTEST_SWEEP)
    step = integrate(state, *extended(*window, stamp + state.clock_offset), elapsed, span, timed)
    added = noise.covariances(elapsed, span, timed, step.rates[:6], state.gravity)
    joint = step.jacobian @ state.covariance @ step.jacobian.T + added.sum(axis=0)
    joint.flat[:: len(joint) + 1] += steady_walk(elapsed)
    if silence > FREE_SILENCE:
        times = grid_times(elapsed, span)
        densities = bridging_noise(state, *window, times + (state.stamp + state.clock_offset))
        joint += input_noise(times, span, timed, densities).sum(axis=0)
    ripple = Ripple(step.ripple, span) if timed else None
    motion = Motion(stamp, step.pose, step.rates, joint[SIZE:, SIZE:], ripple)
    moved = replace(
        state, stamp=stamp, pose=step.pose, velocity=step.velocity, covariance=joint[:SIZE, :SIZE]
    )
    return Forecast(moved, motion, joint[:SIZE, SIZE:], step.jacobian, added)
