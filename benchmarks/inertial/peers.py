"""Other LiDAR-inertial odometries. Each is given the true mount, and is tried in a few settings."""

from __future__ import annotations

import importlib.metadata
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from adaptive_odom.geometry import Array, invert
from adaptive_odom.scan import Scan
from benchmarks.inertial.runs import Run, end_of
from benchmarks.processes import THREADS
from benchmarks.store import stored

Track = tuple[Array, Array]  # stamps, and the LiDAR's poses at them
_CLOUD = np.dtype([("x", "f4"), ("y", "f4"), ("z", "f4"), ("t", "u4")])


def rko_lio(run: Run, **settings: Any) -> Track:
    from rko_lio.config import LIOConfig
    from rko_lio.lio import LIO
    from rko_lio.rko_lio_pybind import InputError, RegistrationError

    odometry, track = LIO(LIOConfig(max_num_threads=THREADS, **settings)), []
    for scan, samples in _in_order(run, past_end=False):
        for row in samples:
            odometry.add_imu_measurement(row[4:], row[1:4], round(row[0] * 1e9), run.T_lidar_imu)
        try:
            odometry.register_scan(scan.points[:, :3], scan.stamp_ns + _nanoseconds(scan))
        except (InputError, RegistrationError):  # it may recover with the next scan
            continue
        track.append((end_of(scan), odometry.pose()))
    return _as_track(track)


def dlio(run: Run, **settings: Any) -> Track:
    from evalio import pipelines, types

    assert run.T_lidar_imu is not None
    T_imu_lidar, pipeline = invert(run.T_lidar_imu), pipelines.DLIO()
    pipeline.set_params(pipeline.default_params() | settings)
    pipeline.set_imu_params(types.ImuParams(gravity=np.array([0, 0, 9.81])))
    pipeline.set_imu_T_lidar(types.SE3.from_mat(np.asfortranarray(T_imu_lidar)))
    pipeline.initialize()
    track = []
    for scan, samples in _in_order(run, past_end=True):
        for row in samples:
            stamp = types.Stamp.from_sec(row[0])
            pipeline.add_imu(types.ImuMeasurement(stamp, row[1:4].copy(), row[4:].copy()))
        if len(samples) and len(scan.points) and samples[-1, 0] > end_of(scan):
            pipeline.add_lidar(_measurement(scan))
            stamp = samples[-1, 0]  # its state is that at the newest sample
            track += [
                (stamp, pose.to_mat() @ T_imu_lidar) for _, pose in pipeline.saved_estimates()
            ]
    return _as_track(track)


PEERS: dict[str, dict[str, Callable[[Run], Track]]] = {
    "rko_lio": {
        "default": rko_lio,
        "indoors": partial(rko_lio, voxel_size=0.5, min_range=0.5, initialization_phase=True),
    },
    "DLIO": {"default": dlio, "moving_start": partial(dlio, imu_calibrate=False)},
}


def track_of(peer: str, setting: str, name: str, run: Run) -> Track:
    def compute() -> dict[str, Array]:
        return dict(zip(("stamps", "poses"), PEERS[peer][setting](run), strict=True))

    versions = [importlib.metadata.version(package) for package in ("rko_lio", "evalio")]
    key = f"{versions} {len(run.scans)} {run.scans[-1].points.sum()} {run.imu.sum()}"
    arrays = stored(f"inertial/peers/{name}/{peer}_{setting}", key, compute)
    return arrays["stamps"], arrays["poses"]


def reference_at(run: Run, stamps: Array) -> Array:
    """Positions only, by a spline through those at the scans' ends."""
    ends = np.array([end_of(scan) for scan in run.scans])
    poses = np.tile(np.eye(4), (len(stamps), 1, 1))
    poses[:, :3, 3] = CubicSpline(ends - ends[0], run.reference[:, :3, 3])(stamps - ends[0])
    return poses


def _in_order(run: Run, past_end: bool) -> Iterator[tuple[Scan, Array]]:
    """Each scan with the samples before it: up to its end, or to the first one after that."""
    given = 0
    for scan in run.scans:
        due = int(run.imu[:, 0].searchsorted(end_of(scan) + 1e-4 * past_end)) + past_end
        yield scan, run.imu[given:due]
        given = due


def _nanoseconds(scan: Scan) -> Array:
    assert scan.point_times is not None
    return np.rint(scan.point_times.astype(float) * 1e9).astype(np.int64)


def _measurement(scan: Scan) -> Any:
    from evalio._cpp import helpers
    from evalio.types import Stamp

    cloud = np.zeros(len(scan.points), _CLOUD)
    x, y, z = scan.points[:, :3].T
    cloud["x"], cloud["y"], cloud["z"], cloud["t"] = x, y, z, _nanoseconds(scan)
    types = {"f": helpers.DataType.FLOAT32, "u": helpers.DataType.UINT32}
    fields = [
        helpers.Field(name=name, datatype=types[_CLOUD[name].kind], offset=4 * index)
        for index, name in enumerate(_CLOUD.names or ())
    ]
    layout = helpers.PointCloudMetadata(
        stamp=Stamp.from_nsec(scan.stamp_ns),
        width=len(cloud),
        height=1,
        point_step=cloud.itemsize,
        row_step=cloud.nbytes,
        is_bigendian=0,
        is_dense=1,
    )
    return helpers.pc2_to_evalio(layout, fields, cloud.tobytes())


def _as_track(track: list[tuple[float, Array]]) -> Track:
    return np.array([stamp for stamp, _ in track]), np.reshape(
        [pose for _, pose in track], (-1, 4, 4)
    )
