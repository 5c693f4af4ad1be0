"""What an estimate says of the scene and the sensors, for the diagnostics and the log."""

from __future__ import annotations

from typing import Any

from adaptive_odom.estimate import Estimate
from adaptive_odom.estimator.fusion.health import ImuState, WheelState
from adaptive_odom.ros.odometry.health import Health, kind_of

NOTABLE_ELEVATION = 0.05  # degrees, which bend a kilometre's path by a metre


def values_of(estimate: Estimate) -> dict[str, Any]:
    values: dict[str, Any] = {
        "state": estimate.status,
        "device": estimate.device,
        "plane alpha": estimate.planes.alpha,
        "plane c (m)": estimate.planes.c,
        "planes": estimate.planes.count,
        "edge alpha": estimate.edges.alpha,
        "edge c (m)": estimate.edges.c,
        "edges": estimate.edges.count,
        "inlier share": estimate.inlier_share,
        "iterations": estimate.iterations,
        "degenerate axes": len(estimate.blind_axes),
        "elevation offset (deg)": estimate.elevation_offset,
        "imu": _state_of(estimate.imu),
    }
    if imu := estimate.imu:
        values |= {
            "imu gyro bias (rad/s)": imu.gyro_bias,
            "imu accel bias (m/s^2)": imu.accel_bias,
            "imu clock offset (ms)": 1000 * imu.clock_offset,
            "imu gyro noise (rad/s/sqrt(Hz))": imu.gyro_noise,
            "imu accel noise (m/s^2/sqrt(Hz))": imu.accel_noise,
        }
    if wheels := estimate.wheels:
        values |= {"wheels": _state_of(wheels), "wheel scale": wheels.scale}
    return values


class Findings:
    """Logs each finding once, and keeps a fault in the diagnostics for as long as it lasts."""

    def __init__(self, health: Health, learns_elevation: bool) -> None:
        self._health, self._learns_elevation = health, learns_elevation
        self._elevation = 0.0  # as last logged
        self._logged: dict[str, str] = {}  # for each aiding sensor, its state without figures

    def note(self, estimate: Estimate) -> None:
        for warning in estimate.warnings:
            self._health.warn(kind_of(warning), warning, log_once=True)
        self._note_sensor("IMU", estimate.imu)
        self._note_sensor("Wheels", estimate.wheels)
        offset = estimate.elevation_offset
        if self._learns_elevation and abs(offset - self._elevation) >= NOTABLE_ELEVATION:
            text = f"The beams' elevation is off: adding {offset:+.2f} degrees, as learned so far"
            if self._health.inform("elevation", text):
                self._elevation = offset

    def _note_sensor(self, name: str, sensor: ImuState | WheelState | None) -> None:
        if sensor is None:
            return
        text = f"{name} {_state_of(sensor)}"
        wording = "".join(filter(str.isalpha, text))
        is_news = wording != self._logged.get(name)
        if sensor.faulty:
            self._health.warn(name, text, log_once=not is_news)
            self._logged[name] = wording
        elif is_news and self._health.inform(f"{name} {sensor.used}", text):
            self._logged[name] = wording


def _state_of(sensor: ImuState | WheelState | None) -> str:
    if sensor is None:
        return "none"
    if sensor.faulty:
        state = "used in part" if sensor.used else "set aside"
    else:
        state = "used" if sensor.used else "being learned"
    return f"{state}: {sensor.message}" if sensor.message else state
