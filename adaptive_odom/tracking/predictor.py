"""Poses of the base at the IMU's rate, from one scan until the next."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.estimator.fusion.propagator import Propagator
from adaptive_odom.geometry import Array, adjoint, invert
from adaptive_odom.scan import ImuSample

LONGEST_PREDICTION_NS = 2_000_000_000  # after the last scan; beyond it the IMU alone is metres off


@dataclass(frozen=True)
class Predicted:
    pose: Array  # of the base, in the odometry frame
    twist: Array  # along the base's axes
    frame_id: str
    stamp_ns: int  # on the LiDAR's clock


class Predictor:
    """Shares nothing with the estimator, so one thread may predict while another registers."""

    def __init__(
        self,
        propagator: Propagator,
        origin_ns: int,
        scan_stamp_ns: int,
        T_odom_start: Array,
        T_base_sensor: Array,
        frame_id: str,
    ) -> None:
        self.scan_stamp_ns = scan_stamp_ns  # of the pose that it starts from
        self._propagator, self._origin_ns, self._frame_id = propagator, origin_ns, frame_id
        self._T_odom_start = T_odom_start
        self._T_sensor_base, self._twist_to_base = invert(T_base_sensor), adjoint(T_base_sensor)

    def advance(self, sample: ImuSample) -> bool:
        """Whether the sample moved the prediction on. One that it has seen does not."""
        if sample.stamp_ns - self.scan_stamp_ns > LONGEST_PREDICTION_NS:
            return False
        stamp = (sample.stamp_ns - self._origin_ns) / 1e9
        return self._propagator.advance(stamp, sample.angular_velocity, sample.acceleration)

    def prediction(self) -> Predicted:
        propagator = self._propagator
        return Predicted(
            self._T_odom_start @ propagator.pose @ self._T_sensor_base,
            self._twist_to_base @ propagator.twist,
            self._frame_id,
            self._origin_ns + round(propagator.stamp * 1e9),
        )
