"""Puts what was learned about the IMU into a record and into words."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.estimator.fusion.health import ImuState
from adaptive_odom.estimator.fusion.imu.block import G, ImuBlock
from adaptive_odom.estimator.fusion.imu.calibrator import Calibrator
from adaptive_odom.estimator.fusion.imu.factor import ImuFactor
from adaptive_odom.geometry import Array

NOTABLE_TURN = math.radians(5.0)  # of the mount, from the one that was given


def state_of(imu: ImuFactor, block: ImuBlock | None, is_used: bool, T_odom_map: Array) -> ImuState:
    calibrator, fault = imu.calibrator, _fault(imu)
    block = None if calibrator.is_fresh else block
    known, gravity = block or calibrator.calibration, None
    biases = block.biases.copy() if block else np.zeros(6)
    message = fault or "comparing it with the scans"
    if imu.gyro.is_trusted:
        message = "; ".join(filter(None, [fault, *_corrections(calibrator, known.T_lidar_imu)]))
    if block and imu.is_trusted:  # its size cannot be told from the accelerometer's errors
        gravity = G / math.hypot(*block.gravity) * T_odom_map[:3, :3] @ block.gravity
    return ImuState(
        used=is_used,
        faulty=bool(fault),
        message=message,
        gyro_bias=biases[:3],
        accel_bias=biases[3:],
        clock_offset=known.clock_offset,
        gyro_noise=imu.noise.deviation("gyro"),
        accel_noise=imu.noise.deviation("accel"),
        accel_scale=block.accel_scale if block else calibrator.accel_unit,
        T_lidar_imu=known.T_lidar_imu.copy(),
        gravity=gravity,
    )


def _fault(imu: ImuFactor) -> str:
    if imu.obstacle:
        return imu.obstacle
    if imu.gyro.is_faulty:
        return "its turns disagree with the scans: is it fixed to the LiDAR, and on its clock?"
    if not imu.has_accel:
        return "only the gyro is used, as the acceleration lacks gravity: send the raw one"
    if imu.accel.is_faulty and imu.gyro.is_trusted:
        return "only the gyro is used, as the acceleration disagrees with the scans"
    return ""


def _corrections(calibrator: Calibrator, T_lidar_imu: Array) -> list[str]:
    notes = []
    if calibrator.calibration.gyro_scale != 1.0:
        notes.append("it sends degrees for radians")
    if calibrator.accel_unit not in (0.0, 1.0):
        notes.append(f"it sends acceleration in {'g' if calibrator.accel_unit == G else 'mg'}")
    cosine = (np.vdot(T_lidar_imu[:3, :3], calibrator.given.T_lidar_imu[:3, :3]) - 1) / 2
    if cosine < math.cos(NOTABLE_TURN):
        degrees = math.degrees(math.acos(max(cosine, -1.0)))
        notes.append(f"its mount is turned by {degrees:.0f} degrees from the one assumed")
    return notes
