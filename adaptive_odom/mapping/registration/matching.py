"""From a peak in the plan view to a pose, and the evidence for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from adaptive_odom.geometry import Array, invert, se3_exp, transform_points
from adaptive_odom.mapping.registration.cloud import Cloud
from adaptive_odom.mapping.registration.columns import LOWEST_STOREY
from adaptive_odom.mapping.registration.icp import NARROW, WIDE, Registration, register
from adaptive_odom.mapping.registration.plan_view import Peak
from adaptive_odom.mapping.registration.surface import CELLS_IN_REACH, Surface
from adaptive_odom.mapping.transforms import separation, shifted

ROUGH_SAMPLE, FINE_SAMPLE, JUDGED_SAMPLE = 500, 3000, 800
ON_SURFACE = 0.2  # cells from the plane of a neighbour that is within NEAR_SURFACE
NEAR_SURFACE = 0.75
COVERED = 0.75  # cells, in the plan view, from anything that the target holds
FLAT_COVERED = 3.0  # the same for a 2D laser, which holds no floor
SLIDE = 2.0  # cells
LEAST_CONTRAST = 0.35
LEAST_PEAK = 0.25
FEWEST_TRIED = 2  # peaks; the rest matter only as rivals, if one of these fits
RIVAL_PEAK = 0.7  # of the best peak: lower ones are not looked into
LEAST_AGREEMENT, LEAST_OVERLAP, LEAST_HOLD = 0.55, 0.3, 0.015
UNCHANGED_AGREEMENT = 0.85
FEWEST_UPRIGHT, FEWEST_FLAT = 100, 50
SAME_POSE = 1.0  # cells
# A rival is ruled out if it leaves unexplained this many times as much, and this share more.
RIVAL_FACTOR, RIVAL_MARGIN = 1.5, 0.05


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

    @property
    def least_rival_agreement(self) -> float:
        return 1 - RIVAL_FACTOR * (1 - self.agreement) - RIVAL_MARGIN

    def rules_out(self, rival: Match) -> bool:
        return rival.agreement < self.least_rival_agreement


def match_from(source: Cloud, target: Cloud, guess: Array) -> Match:
    return judged(
        source, target, register(source.sample(ROUGH_SAMPLE), target.surface, guess, WIDE)
    )


def refined(source: Cloud, target: Cloud, match: Match) -> Match:
    fine = register(source.sample(FINE_SAMPLE), target.surface, match.T_target_source, NARROW)
    return judged(source, target, fine)


def without_clutter(source: Cloud, target: Cloud, whole: Match) -> Match:
    """The match of what is lasting, if that fits clearly better: other cars pull the pose aside."""
    if whole.agreement >= UNCHANGED_AGREEMENT:
        return whole
    lasting = match_from(source.lasting, target, whole.T_target_source)
    is_better = lasting.fits and lasting.rules_out(whole) and lasting.is_firm >= whole.is_firm
    return lasting if is_better else whole


def matches_at(source: Cloud, target_at: Callable[[Peak], Cloud], peaks: list[Peak]) -> list[Match]:
    """One for each peak and storey that could be the right one. The best peak must come first."""
    if not peaks or peaks[0].score < LEAST_PEAK:
        return []
    matches: list[Match] = []
    for tried, peak in enumerate(peaks):
        is_hopeless = tried >= FEWEST_TRIED and not any(match.fits for match in matches)
        if is_hopeless or peak.score < RIVAL_PEAK * peaks[0].score:
            break
        target = target_at(peak)
        matches.append(match := match_from(source, target, _pose_at(source, target, peak)))
        if match.overlap >= LEAST_OVERLAP:
            matches += on_other_storeys(source, target, match)
    return matches


def matches_in_place(source: Cloud, target: Cloud, peaks: int) -> list[Match]:
    return matches_at(source, lambda _: target, source.plan.peaks_in_place(target.plan, peaks))


def on_other_storeys(source: Cloud, target: Cloud, match: Match) -> list[Match]:
    """At the same place, as seen from above."""
    pose = match.T_target_source
    rises = [rise for rise in _rises(source, target, pose) if abs(rise) > LOWEST_STOREY / 2]
    return [match_from(source, target, shifted(rise * target.up) @ pose) for rise in rises]


def judged(source: Cloud, target: Cloud, registration: Registration) -> Match:
    points = transform_points(registration.T_target_source, source.upright_sample(JUDGED_SAMPLE))
    if len(points) < (FEWEST_FLAT if source.is_flat else FEWEST_UPRIGHT):
        return Match(registration, 0.0, 0.0, 0.0)
    agreeing = len(on_surface(points, target.surface))
    flat = transform_points(target.T_level_cloud, points)[:, :2]
    reach = (FLAT_COVERED if target.is_flat else COVERED) * target.cell
    distances = target.footprint.query(flat, distance_upper_bound=reach)[0]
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
    """At the height at which the source fits best."""
    turn = se3_exp(np.array([0, 0, 0, 0, 0, peak.heading]))
    T_level_source = shifted(np.append(peak.shift, 0.0)) @ turn @ source.T_level_cloud
    pose = invert(target.T_level_cloud) @ T_level_source
    raised: Array = shifted(_rises(source, target, pose)[0] * target.up) @ pose
    return raised


def _rises(source: Cloud, target: Cloud, pose: Array) -> list[float]:
    T_level_source = target.T_level_cloud @ pose
    floors, walls = (
        transform_points(T_level_source, sample(ROUGH_SAMPLE // 2))
        for sample in (source.floor_sample, source.upright_sample)
    )
    if source.is_flat and target.is_flat and len(walls) and len(target.level):
        return [float(target.level[0, 2] - walls[:, 2].mean())]
    return target.columns.rises(floors, walls)
