"""Puts what was learned about the IMU into a record and into words."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.fusion.health import ImuState
from adaptive_odom.estimator.fusion.imu.aid import ImuAid
from adaptive_odom.estimator.fusion.imu.state import G
from adaptive_odom.estimator.fusion.imu.trust import Use
from adaptive_odom.geometry import Array

NOTABLE_TURN = math.radians(5.0)  # of the mount, from the one that was given


def state_of(aid: ImuAid, T_odom_map: Array) -> ImuState:
    state, fault = aid.state, _fault(aid)
    known = state or aid.calibration
    biases = state.biases.copy() if state else np.zeros(6)
    if aid.trusted == Use.NONE:
        message = fault or "comparing it with the scans"
    else:
        message = "; ".join(filter(None, [fault, *_corrections(aid, known.T_lidar_imu)]))
    return ImuState(
        used=aid.used != Use.NONE,
        faulty=bool(fault),
        message=message,
        gyro_bias=biases[:3],
        accel_bias=biases[3:],
        clock_offset=known.clock_offset,
        gyro_noise=aid.noise.deviation("gyro"),
        accel_noise=aid.noise.deviation("accel"),
        accel_scale=state.accel_scale if state else aid.accel_unit,
        T_lidar_imu=known.T_lidar_imu.copy(),
        gravity=T_odom_map[:3, :3] @ state.gravity if state and aid.trusted == Use.BOTH else None,
    )


def _fault(aid: ImuAid) -> str:
    if aid.obstacle:
        return aid.obstacle
    if aid.gyro_trust.faulty:
        return "its turns disagree with the scans: is it fixed to the LiDAR, and on its clock?"
    if not aid.accel_unit:
        return "only the gyro is used, as the acceleration lacks gravity: send the raw one"
    if aid.accel_trust.faulty and aid.gyro_trust:
        return "only the gyro is used, as the acceleration disagrees with the scans"
    return ""


def _corrections(aid: ImuAid, T_lidar_imu: Array) -> list[str]:
    notes = []
    if aid.calibration.gyro_scale != 1.0:
        notes.append("it sends degrees for radians")
    if aid.accel_unit not in (0.0, 1.0):
        notes.append(f"it sends acceleration in {'g' if aid.accel_unit == G else 'mg'}")
    cosine = (np.vdot(T_lidar_imu[:3, :3], aid.given.T_lidar_imu[:3, :3]) - 1) / 2
    if cosine < math.cos(NOTABLE_TURN):
        degrees = math.degrees(math.acos(max(cosine, -1.0)))
        notes.append(f"its mount is turned by {degrees:.0f} degrees from the one assumed")
    return notes
