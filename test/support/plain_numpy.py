"""The routines once more, slowly and plainly, in float64."""

import collections

import numpy as np

from adaptive_odom.geometry import hat, se3_exp, transform_points
from adaptive_odom.robust.bins import histogram_of, weights_at

Gaussian = collections.namedtuple("Gaussian", "mass mean spread")


def merged(gaussians):
    mass = sum(g.mass for g in gaussians)
    mean = sum(g.mass * g.mean for g in gaussians) / mass
    spread = sum(g.mass * (g.spread + np.outer(g.mean - mean, g.mean - mean)) for g in gaussians)
    return Gaussian(mass, mean, spread / mass)


def grouped(keys, values):
    groups = collections.defaultdict(list)
    for key, value in zip(keys, values, strict=True):
        groups[tuple(key)].append(value)
    return groups


def thin(points, times, size, min_range, max_range):
    """Gaussians and their times before the sweep's end, by voxel and eighth of the sweep."""
    ranges = np.linalg.norm(points, axis=1)
    phase = (times - times.min()) / np.ptp(times)
    rows = np.column_stack([points, times - times.max()])
    keys = np.column_stack([np.floor(points / size), np.minimum(np.floor(8 * phase), 7)])
    valid = (ranges > min_range) & (ranges <= max_range)
    groups = map(np.array, grouped(keys[valid], rows[valid]).values())
    return [
        (Gaussian(len(g), g[:, :3].mean(0), np.cov(g[:, :3].T, bias=True)), g[:, 3].mean())
        for g in groups
    ]


def deskew(point, time, rates):
    return transform_points(se3_exp(rates[:6] * time + rates[6:] * time**2 / 2), point)


def cells(gaussians, size):
    groups = grouped([np.floor(g.mean / size).astype(int) for g in gaussians], gaussians)
    return {index: merged(group) for index, group in groups.items()}


def neighbourhood(cells_by_index, size, point):
    corner = np.floor(point / size + 0.5).astype(int)
    indices = (tuple(corner - below) for below in np.ndindex(2, 2, 2))
    found = [cells_by_index[index] for index in indices if index in cells_by_index]
    return merged(found) if found else None


def normal_equations(queries, pose, rates, weight_tables, typical_variance, typical_trust):
    """Queries are (point, time, match), and the pose is free of doubt."""
    hessian, gradient, histograms = np.zeros((18, 18)), np.zeros(18), np.zeros((2, 80))
    for point, time, match in queries:
        local = deskew(point, time, rates)
        offset = pose[:3, :3].T @ (transform_points(pose, local) - match["anchor"])
        along = np.outer(*[pose[:3, :3].T @ match["axis"]] * 2)
        projection = np.eye(3) - along if match["kind"] else along
        relative = match["variance"] / typical_variance
        square = offset @ projection @ offset / relative
        node = histogram_of(np.array([square]))
        histograms[match["kind"]] += node * int(
            256 * match["trust"] * min(2 / relative + match["kind"], 1)
        )
        trust = match["trust"] / typical_trust * (10 if match["pole"] else 1)
        weight = trust / relative * weights_at(np.array([square]), weight_tables[match["kind"]])[0]
        by_pose = np.hstack([np.eye(3), -hat(local)])
        jacobian = np.hstack([by_pose, time * by_pose, time**2 / 2 * by_pose])
        hessian += weight * jacobian.T @ projection @ jacobian
        gradient += weight * jacobian.T @ projection @ offset
    counts = np.bincount([match["kind"] for _, _, match in queries], minlength=2)
    return hessian, gradient, histograms * (counts / histograms.sum(axis=1).clip(1))[:, None]
