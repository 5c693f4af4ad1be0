"""Simulated drives for the estimator's tests."""

import functools

import numpy as np

from adaptive_odom import Config, Odometry
from adaptive_odom.geometry import invert
from adaptive_odom.simulation.scenes import build_scene

CONFIG = Config(device="cpu", threads=2)


@functools.cache
def scan_and_pose(scene, index):
    return scene_named(scene).scan(index)


@functools.cache
def scene_named(name):
    return build_scene(name, seed=7)  # not one of the benchmark's seeds


def feed(odometry, scene, index):
    scan, _ = scan_and_pose(scene, index)
    return odometry.register(scan.points, scan.stamp, scan.point_times)


def drive(scene, indices, odometry=None):
    """The estimates, and the true poses in the frame of the first."""
    odometry = odometry or Odometry(CONFIG)
    truth = np.array([scan_and_pose(scene, index)[1] for index in indices])
    return [feed(odometry, scene, index) for index in indices], invert(truth[0]) @ truth


def drive_through(scene, indices, stamp_errors=None):
    """Like `drive`, for a scene of the test's own making."""
    odometry, (scans, truth) = Odometry(CONFIG), zip(*map(scene.scan, indices), strict=True)
    errors = np.zeros(len(scans)) if stamp_errors is None else stamp_errors
    estimates = [
        odometry.register(scan.points, scan.stamp + error, scan.point_times)
        for scan, error in zip(scans, errors, strict=True)
    ]
    return estimates, invert(truth[0]) @ np.array(truth)


def poses_of(estimates):
    return np.array([estimate.pose for estimate in estimates])


def end_error(estimates, truth):
    return np.linalg.norm(estimates[-1].pose[:3, 3] - truth[-1, :3, 3])
