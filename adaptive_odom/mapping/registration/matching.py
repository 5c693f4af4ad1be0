"""From a peak in the plan view to a pose, and the evidence for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, transform_points
from adaptive_odom.mapping.registration.icp import NARROW, WIDE, Registration, register
from adaptive_odom.mapping.registration.plan_view import RADIUS, Peak, PlanView
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH, Surface, upright_rows
from adaptive_odom.mapping.registration.vertical import levelling
from adaptive_odom.mapping.transforms import separation, shifted
from adaptive_odom.mapping.voxels import evenly, lengths

ROUGH_SAMPLE, FINE_SAMPLE, JUDGED_SAMPLE = 500, 3000, 800
ON_SURFACE = 0.2  # cells from the plane of a neighbour that is within NEAR_SURFACE
NEAR_SURFACE = 0.75
COVERED = 0.75  # cells, in the plan view, from anything that the target holds
SLIDE = 2.0  # cells
LEAST_CONTRAST = 0.35
LEAST_PEAK = 0.25
FEWEST_TRIED = 2  # peaks; the rest matter only as rivals, if one of these fits
RIVAL_PEAK = 0.7  # of the best peak: lower ones are not looked into
LEAST_AGREEMENT, LEAST_OVERLAP, LEAST_HOLD = 0.55, 0.3, 0.015
FEWEST_UPRIGHT = 100
SAME_POSE = 1.0  # cells
# A rival is ruled out if it leaves unexplained this many times as much, and this share more.
RIVAL_FACTOR, RIVAL_MARGIN = 1.5, 0.05


class Cloud:
    """A surface with a vertical, in a frame whose origin is where the sensor was."""

    def __init__(self, surface: Surface, up: Array) -> None:
        self.surface, self.cell, self.T_level_cloud = surface, surface.cell, levelling(up)
        self.up = up
        self.level = surface.points @ self.T_level_cloud[:3, :3].T.astype(np.float32)

    @cached_property
    def upright(self) -> Array:
        return upright_rows(self.level, self.cell)

    @cached_property
    def plan(self) -> PlanView:
        return PlanView(self.level[self.upright], self.cell)

    @cached_property
    def footprint(self) -> Any:
        from scipy.spatial import cKDTree

        return cKDTree(self.level[:, :2], balanced_tree=False, compact_nodes=False)

    @cached_property
    def _near_rows(self) -> tuple[Array, Array]:
        """Those of upright points, and the rest."""
        near = lengths(self.level[:, :2]) < RADIUS * self.cell
        is_upright = np.zeros(len(near), bool)
        is_upright[self.upright] = True
        return np.flatnonzero(near & is_upright), np.flatnonzero(near & ~is_upright)

    def upright_sample(self, count: int) -> Array:
        sample: Array = self.surface.points[evenly(self._near_rows[0], count)]
        return sample

    def flat_sample(self, count: int) -> Array:
        sample: Array = self.surface.points[evenly(self._near_rows[1], count)]
        return sample

    def sample(self, count: int) -> Array:
        return np.vstack([self.upright_sample(2 * count // 3), self.flat_sample(count // 3)])


@dataclass(frozen=True)
class Match:
    """Floors fit anywhere, so only upright points count as evidence."""

    registration: Registration
    agreement: float  # of the points over ground that the target covers, the share on its surfaces
    overlap: float  # the same, of all the points
    # Of the points that miss the surfaces once slid aside, the share that hit them here. Any pose
    # fits a thicket, and any pose along a wall fits that.
    contrast: float

    @property
    def T_target_source(self) -> Array:
        return self.registration.T_target_source

    @property
    def fits(self) -> bool:
        return self.agreement >= LEAST_AGREEMENT and self.overlap >= LEAST_OVERLAP

    @property
    def is_firm(self) -> bool:
        """It fits, and could not slide, as it can along a corridor."""
        is_held = self.registration.weakest_share >= LEAST_HOLD
        return self.fits and is_held and self.contrast >= LEAST_CONTRAST

    def rules_out(self, rival: Match) -> bool:
        return 1 - rival.agreement > RIVAL_FACTOR * (1 - self.agreement) + RIVAL_MARGIN


def match_from(source: Cloud, target: Cloud, guess: Array) -> Match:
    return judged(
        source, target, register(source.sample(ROUGH_SAMPLE), target.surface, guess, WIDE)
    )


def refined(source: Cloud, target: Cloud, match: Match) -> Match:
    fine = register(source.sample(FINE_SAMPLE), target.surface, match.T_target_source, NARROW)
    return judged(source, target, fine)


def matches_at(source: Cloud, target: Cloud, peaks: list[Peak]) -> list[Match]:
    """One for each peak that could be the right one. The best peak must come first."""
    if not peaks or peaks[0].score < LEAST_PEAK:
        return []
    matches: list[Match] = []
    for peak in peaks:
        is_hopeless = len(matches) >= FEWEST_TRIED and not any(match.fits for match in matches)
        if is_hopeless or peak.score < RIVAL_PEAK * peaks[0].score:
            break
        matches.append(match_from(source, target, _pose_at(source, target, peak)))
    return matches


def judged(source: Cloud, target: Cloud, registration: Registration) -> Match:
    points = transform_points(registration.T_target_source, source.upright_sample(JUDGED_SAMPLE))
    if len(points) < FEWEST_UPRIGHT:
        return Match(registration, 0.0, 0.0, 0.0)
    agreeing = len(on_surface(points, target.surface))
    flat = transform_points(target.T_level_cloud, points)[:, :2]
    distances = target.footprint.query(flat, distance_upper_bound=COVERED * target.cell)[0]
    covered = max(int(np.isfinite(distances).sum()), 1)
    match = Match(registration, agreeing / covered, agreeing / len(points), 0.0)
    if not match.fits:
        return match
    slide = SLIDE * target.cell * _loosest_direction(source, registration)
    by_chance = len(
        on_surface(np.vstack([points[::2] + slide, points[1::2] - slide]), target.surface)
    )
    return replace(match, contrast=(agreeing - by_chance) / max(covered - by_chance, 1))


def on_surface(points: Array, surface: Surface) -> Array:
    """The surface's normal at each of the points that lie on it."""
    rows, neighbours = surface.nearest(points, NEAR_SURFACE * surface.cell)
    offsets = points[rows] - surface.points[neighbours]
    normals = surface.planes(neighbours)[0]
    touching: Array = normals[np.abs((offsets * normals).sum(axis=1)) < ON_SURFACE * surface.cell]
    return touching


def unrefuted(matches: list[Match]) -> list[Match]:
    """Those that might be true: they come near to fitting, and no other fits clearly better."""
    fitting = [match for match in matches if match.fits]
    return [
        match
        for match in matches
        if match.overlap >= LEAST_OVERLAP and not any(other.rules_out(match) for other in fitting)
    ]


def discrepancy(first: Array, second: Array, cell: float) -> float:
    """Roughly how far, in metres, a point within reach lies apart under two poses."""
    distance, angle = separation(first, second)
    return distance + angle * cell * CELLS_IN_REACH / 2


def _loosest_direction(source: Cloud, registration: Registration) -> Array:
    """The level direction, in the target's frame, along which the surfaces hold least."""
    level_axes = source.T_level_cloud[:2, :3]
    information = level_axes @ registration.information[:3, :3] @ level_axes.T
    direction = np.linalg.eigh(information)[1][:, 0] @ level_axes
    in_target: Array = registration.T_target_source[:3, :3] @ direction
    return in_target


def _pose_at(source: Cloud, target: Cloud, peak: Peak) -> Array:
    turn = se3_exp(np.array([0, 0, 0, 0, 0, peak.heading]))
    T_level_source = shifted(np.append(peak.shift, 0.0)) @ turn @ source.T_level_cloud
    # The height is the commonest step from a floor point to the target's points above or below.
    points = transform_points(T_level_source, source.flat_sample(ROUGH_SAMPLE // 2))
    distances, neighbours = target.footprint.query(
        points[:, :2], 4, distance_upper_bound=target.cell
    )
    rows, ranks = np.nonzero(np.isfinite(distances))
    if len(rows):
        steps = np.sort(target.level[neighbours[rows, ranks], 2] - points[rows, 2])
        ends = np.searchsorted(steps, steps + target.cell)
        first = int((ends - np.arange(len(steps))).argmax())
        T_level_source[2, 3] += np.median(steps[first : ends[first]])
    pose: Array = invert(target.T_level_cloud) @ T_level_source
    return pose
