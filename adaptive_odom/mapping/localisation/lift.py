"""Notices a ride in a lift, which the odometry cannot see from within."""

from __future__ import annotations

import math

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.mapping.posed_scan import PosedScan
from adaptive_odom.mapping.registration.vertical import levelling
from adaptive_odom.mapping.scan_shape import beams_of
from adaptive_odom.mapping.voxels import lengths

CABIN_REACH, CABIN_MEDIAN = 3.5, 1.6  # m to the walls, in a lift for beds
CABIN_SHARE = 0.99  # of the returns; an open door lets more out
SECTORS, FEWEST_SECTORS = 12, 8  # a narrower view cannot tell a cabin from a corner
SHUT_FOR_NS = 400_000_000  # a lift starts no sooner


class LiftWatch:
    def __init__(self) -> None:
        self.is_shut_in = False
        self.sees_all_round = False  # else the cabin may be a niche, such as a dock
        self.may_be_riding = False
        self.may_have_arrived = False  # on the first scan after that
        self._shut_in_ns = 0

    def add(self, scan: PosedScan, up: Array) -> None:
        """`up` is along the odometry's axes."""
        level = beams_of(scan) @ levelling(up)[:2, :3].T
        ranges = lengths(level)
        is_shut_in = bool(np.mean(ranges < CABIN_REACH) >= CABIN_SHARE)
        if is_shut_in:
            sectors = np.floor(np.arctan2(level[:, 1], level[:, 0]) * SECTORS / math.tau) % SECTORS
            walls = [ranges[sectors == sector].max() for sector in np.unique(sectors)]
            is_shut_in = len(walls) >= FEWEST_SECTORS and bool(np.median(walls) < CABIN_MEDIAN)
            self.sees_all_round = len(walls) == SECTORS
        if not self.is_shut_in:
            self._shut_in_ns = scan.stamp_ns
        self.is_shut_in, self.may_have_arrived = is_shut_in, self.may_be_riding and not is_shut_in
        self.may_be_riding = is_shut_in and scan.stamp_ns - self._shut_in_ns >= SHUT_FOR_NS
