"""Simulated robots with several LiDARs, each cast from its own place and at its own times."""

import functools
import itertools
import logging
from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.geometry import invert, se3_exp
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.scan import Scan
from adaptive_odom.simulation.scene import START_NS
from adaptive_odom.simulation.scenes import build_scene
from adaptive_odom.simulation.sensors import PLANAR, Spinning
from adaptive_odom.tracking.live import LiveTracker

HALF_16 = Spinning(16, 400, (-15.0, 15.0), field_of_view=180.0)


def placed(x=0.0, y=0.0, z=0.0, roll=0.0, pitch=0.0, yaw=0.0):
    """Metres and degrees."""
    transform = se3_exp(np.radians([0, 0, 0, 0, 0, yaw])) @ se3_exp(
        np.radians([0, 0, 0, roll, pitch, 0])
    )
    transform[:3, 3] = x, y, z
    return transform


@dataclass(frozen=True)
class Lidar:
    frame: str
    place: tuple  # the arguments of `placed`, in the frame of the scene's own sensor
    sensor: Spinning = HALF_16
    delay: float = 0.0  # of its first sweep, in seconds
    period: float = 0.1  # a sweep lasts 0.1 s, or the period if that is shorter

    @property
    def mount(self):
        return placed(*self.place)


ENDS = (Lidar("front", (1.0,)), Lidar("rear", (-1.0, 0.2, -0.3, 0, 5, 180), delay=0.03))
MIXED = (
    Lidar("front", (0.3,), PLANAR, delay=0.02, period=0.04),
    Lidar("rear", (-0.3, 0.1, 0.7, 0, 5, 180)),
)
CORNERS = (
    Lidar("front", (0.3, 0.2, 0.0, 0, 0, 45), PLANAR),
    Lidar("rear", (-0.3, -0.2, 0.1, 180, 0, 225), PLANAR, delay=0.04),
)


@functools.cache
def scene_named(name):
    return build_scene(name, seed=7)


@functools.cache
def scans_of(scene_name, lidars, start, seconds):
    """In the order in which their sweeps end."""
    scene = scene_named(scene_name)
    scans = [
        _cast(scene, lidar, index, start + lidar.delay + number * lidar.period)
        for index, lidar in enumerate(lidars)
        for number in range(round(seconds / lidar.period))
    ]
    return sorted(scans, key=lambda scan: scan.stamp + float(scan.point_times.max()))


def true_poses(scene_name, stamps_ns):
    """Of the scene's own sensor, which is the robot's base, from the first of them."""
    poses = scene_named(scene_name).motion((np.array(stamps_ns) - START_NS) / 1e9)
    return invert(poses[0]) @ poses


def _cast(scene, lidar, index, start):
    squeeze = min(lidar.period / 0.1, 1.0)
    own = replace(
        scene,
        motion=lambda times: scene.motion(start + squeeze * times) @ lidar.mount,
        progress=lambda _: scene.progress(start),
        seed=round(1000 * start) + index,
        sensor=lidar.sensor,
    )
    scan, _ = own.scan(0)
    times = squeeze * scan.point_times
    return Scan(scan.points, START_NS + round(1e9 * start), times, lidar.frame, lidar=index)


class Faults(dict):
    """The last text of each kind."""

    logger = logging.getLogger(__name__)
    warn = error = skip = dict.__setitem__

    def clear(self, kind):
        self.pop(kind, None)

    @property
    def text(self):
        return " | ".join(self.values())


def rig_tracker(lidars, errors=None, **settings):
    """`errors` has, by frame, the arguments of `placed` by which a mount is off, or None."""
    topic, faults = ",".join(lidar.frame for lidar in lidars), Faults()
    config = NodeConfig(device="cpu", threads=1, topic=topic, base_frame="base", **settings)
    tracker = LiveTracker(config, faults)
    for lidar in lidars:
        if (error := (errors or {}).get(lidar.frame, ())) is not None:
            tracker.frames.links[lidar.frame] = ("base", lidar.mount @ placed(*error))
    return tracker, faults


def tracking(tracker, scans):
    for merged in itertools.chain.from_iterable(map(tracker.gather, scans)):
        if tracked := tracker.track(tracker.receive(merged)):
            yield tracked
            tracker.check_mounts()


def errors_of(scene_name, results):
    """Metres, for each."""
    true = true_poses(scene_name, [tracked.stamp_ns for tracked in results])
    poses = np.array([tracked.estimate.pose for tracked in results])
    return np.linalg.norm((poses - true)[:, :3, 3], axis=1)
