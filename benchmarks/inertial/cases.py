"""The runs on which aiding is measured."""

from __future__ import annotations

import math
import os
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.signal import butter, sosfiltfilt
from scipy.spatial.transform import Rotation

from adaptive_odom.geometry import Array, invert, transform_from
from adaptive_odom.simulation import indoors
from adaptive_odom.simulation.assembly import mounted, new_seed
from adaptive_odom.simulation.inertial import Imu, Wheels, vibrating
from adaptive_odom.simulation.motion import Drive, Pace, Road
from adaptive_odom.simulation.scene import START_NS, Scene
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import BEAMS_16, BEAMS_32, SWEEP, Rosette
from adaptive_odom.simulation.shapes import Box, Ground, Motion, Shape
from adaptive_odom.simulation.world import TILE, World
from benchmarks.inertial.runs import Run, cast, with_simulated_aids
from benchmarks.recordings import folder_of
from benchmarks.sequences import load

# The drone's IMU has x up and z ahead.
_BESIDE = transform_from(np.array([0.04, -0.02, 0.06]), np.array([0.0, 0.0, 0.0, 1.0]))
_UPRIGHT_ON_DRONE = transform_from(np.array([0.06, -0.02, 0.04]), np.array([1.0, 0.0, 1.0, 0.0]))
# The recording, the sensor and T_imu_lidar.
REAL_MOTIONS = {
    "hand, 16 beams": ("hand", BEAMS_16, _BESIDE),
    "drone, 16 beams": ("drone", BEAMS_16, _UPRIGHT_ON_DRONE),
    "hand, 70 degrees": ("hand", Rosette(), _BESIDE),
    "drone, 70 degrees": ("drone", Rosette(), _UPRIGHT_ON_DRONE),
    "drone, ceiling of a room": ("drone", Rosette(), _BESIDE),
    "drone, ceiling of the hall": ("drone", Rosette(), _BESIDE),
}
CAPTURE_RATE, CAPTURE_BAND = 200.0, 10.0  # Hz: above the band, the capture is mostly noise
VIBRATION, VIBRATION_RATE = math.radians(0.7), 23.0  # the amplitude about each axis, and Hz
CLEARING = 4.0  # metres about the hall's middle
ROOM = (9.0, 4.0)  # its width and height: about the room in which the drone flew
TUBE_SHAPES = 5  # the roof, the walls and the walkways come first
BARE = (40.0, 240.0)  # between these x the tunnel's section never changes


def data_folder() -> Path:
    return Path(os.environ["ADAPTIVE_ODOM_DATA"])


def real_motion(name: str, seed: int = 0) -> Run:
    """A LiDAR cast in a hall along a captured motion, with the IMU that made that motion."""
    recording, sensor, T_imu_lidar = REAL_MOTIONS[name]
    capture = np.loadtxt(data_folder() / "motion" / f"{recording}_poses.txt")
    imu = np.loadtxt(data_folder() / "motion" / f"{recording}_imu.csv", delimiter=",", skiprows=1)
    begin, end = capture[0, 0] + 0.2, min(capture[-1, 0], imu[-1, 0]) - 0.2
    rng, path = np.random.default_rng(seed), _smoothed(capture)
    world = World(_bare_room if "room" in name else _hall, new_seed(rng), Ground())
    scene = Scene(
        world,
        lambda times: path(times + begin) @ T_imu_lidar,
        lambda _: 0.0,
        new_seed(rng),
        int((end - begin) / SWEEP),
        sensor,
    )
    imu[:, 0] += START_NS / 1e9 - begin
    run = cast(f"{name.replace(', ', '_').replace(' ', '_')}_{seed}", scene)
    return replace(run, imu=imu, T_lidar_imu=invert(T_imu_lidar))


def recorded(name: str) -> Run:
    sequence, folder = load(name), folder_of(name)
    imu = np.loadtxt(folder / "imu.csv", delimiter=",", skiprows=1)
    return Run(sequence.scans, sequence.reference, imu, np.loadtxt(folder / "T_lidar_imu.txt"))


def simulated(name: str, seed: int = 0, imu: Imu | None = None) -> Run:
    sequence = load(name, seed)
    run = Run(sequence.scans, sequence.reference)
    return with_simulated_aids(run, build_scene(name, seed), imu or Imu(), Wheels())


def shaken(name: str, seed: int = 0) -> Run:
    scene = vibrating(build_scene(name, seed), VIBRATION, VIBRATION_RATE)
    return with_simulated_aids(cast(f"vibrating_{name}_{seed}", scene), scene, Imu(), None)


def bare_tunnel(seed: int = 0) -> Run:
    """The car slows to half its speed where nothing shows it, and picks up again."""
    rng = np.random.default_rng(seed)
    fast = rng.uniform(14, 16)
    pace = Pace((0, 10), (3, fast), (8, fast), (12, fast / 2), (14, fast / 2), (18, 12), start=-25)

    world = World(_tunnel, new_seed(rng), Ground())
    scans = next(n for n in range(999) if pace.distance_at(n * SWEEP) > BARE[1] + TILE / 4)
    scene = mounted(world, Drive(Road(), pace, -1.75, rng), 1.9, scans, rng)
    scene = replace(scene, sensor=replace(BEAMS_32, max_range=50.0))
    return with_simulated_aids(cast(f"bare_tunnel_{seed}", scene), scene, Imu(), Wheels())


def _smoothed(capture: Array) -> Motion:
    """The IMU's frame in the world. The IMU's own samples play no part in it."""
    stamps, rows = capture[:, 0], capture[:, 1:].copy()
    flips = np.cumprod(np.sign(np.einsum("ij,ij->i", rows[1:, 3:], rows[:-1, 3:])))
    rows[1:, 3:] *= flips[:, None]
    times = np.arange(stamps[0], stamps[-1], 1 / CAPTURE_RATE)
    band = butter(4, CAPTURE_BAND, fs=CAPTURE_RATE, output="sos")
    spline = CubicSpline(times, sosfiltfilt(band, PchipInterpolator(stamps, rows)(times), axis=0))

    def motion(at: Array) -> Array:
        values, poses = spline(at), np.tile(np.eye(4), (len(at), 1, 1))
        poses[:, :3, :3], poses[:, :3, 3] = (
            Rotation.from_quat(values[:, 3:]).as_matrix(),
            values[:, :3],
        )
        return poses

    return motion


def _hall(start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """Less the crates in its middle, which the captured motions would pass through."""
    for shape in indoors.hall(start, rng):
        x, y, z = shape.centre
        if math.hypot(x, y) > CLEARING or z > 2:
            yield shape


def _bare_room(start: float, rng: np.random.Generator) -> Iterator[Shape]:
    if start == 0:
        width, height = ROOM
        yield Box((0, 0, height + 0.5), (width + 2, width + 2, 1))
        for side in ((width + 1) / 2, -(width + 1) / 2):
            yield Box((side, 0, height / 2), (1, width + 2, height + 1))
            yield Box((0, side, height / 2), (width + 2, 1, height + 1))


def _tunnel(start: float, rng: np.random.Generator) -> Iterator[Shape]:
    """The simulator's, with a longer bare stretch."""
    shapes = indoors.tunnel(start, rng)
    return islice(shapes, TUBE_SHAPES) if BARE[0] <= start < BARE[1] else shapes
