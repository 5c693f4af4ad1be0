"""Places every point of a sweep, where registration places only its patches."""

from __future__ import annotations

import numpy as np

from adaptive_odom.compute.backend import Backend, floats_of
from adaptive_odom.config import Config
from adaptive_odom.estimator.registration.motion import Motion
from adaptive_odom.estimator.registration.steadying import write_ripple
from adaptive_odom.estimator.registration.sweep import Sweep
from adaptive_odom.estimator.registration.thinning import describe
from adaptive_odom.geometry import Array


def deskewed(backend: Backend, config: Config, sweep: Sweep, motion: Motion) -> Array:
    """(N, 3) float32 in the frame of the motion's pose, with NaN for points that are filtered."""
    if not sweep.is_intact:
        raise ValueError(
            "the points given to register have been overwritten since: "
            "ask for the deskewed points before reusing their array"
        )
    count, pose = len(sweep.points), motion.pose
    placed = backend.zeros(max(count, 1), "Vec3")
    args = backend.arguments("deskew_points", placed=placed)
    describe(config, sweep, args.scan, args.elevation)
    backend.stage_scan(args.scan, count, 1)
    floats_of(args.motion)[:] = np.concatenate([pose[:3, :3].ravel(), pose[:3, 3], motion.rates])
    if motion.ripple:
        write_ripple(args.ripple, motion.ripple)
    backend.launch("deskew_points", count, args)
    return backend.download(placed).view(np.float32).reshape(-1, 3)[:count]
