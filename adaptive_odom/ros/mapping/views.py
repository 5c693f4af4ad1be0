"""The map node's large, latched topics. Each is drawn only for a subscriber."""

from __future__ import annotations

import array
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid, Path
from sensor_msgs.msg import PointCloud2

from adaptive_odom.geometry import Array, se3_exp
from adaptive_odom.io.grid_file import UP, Grid, storey_at
from adaptive_odom.ros.mapping.jobs import Building, Localising
from adaptive_odom.ros.mapping.outputs import NEWEST
from adaptive_odom.ros.mapping.settings import MapSettings
from adaptive_odom.ros.messages import cloud_message, header_of, pose_message

DRAWN_POINTS = 300_000
INTERVAL = 5.0  # s
SHARE_OF_TIME = 0.1  # that one view may take from the scans
NOT_LEVEL = "The map is not level, so its grid does not fit /tf. Map with a level base_frame"


@dataclass
class _View:
    publisher: Any
    draw: Callable[[Any], Any]  # a header in, and a message or None out
    scans: int = 0  # that it shows
    due_at: float = 0.0


class Views:
    """`work` runs a function on the thread that has the job."""

    def __init__(
        self,
        node: Any,
        settings: MapSettings,
        job: Building | Localising,
        work: Callable[[Callable[[], None]], None],
    ) -> None:
        self._frame, self._job, self._work = settings.map_frame, job, work
        cloud = _View(node.create_publisher(PointCloud2, "~/map", NEWEST), self._cloud)
        path = _View(node.create_publisher(Path, "~/path", NEWEST), self._path)
        grids = node.create_publisher(OccupancyGrid, settings.grid_topic, NEWEST)
        self._grid_view, self._logger = _View(grids, self._grid), node.get_logger()
        self._changing = [self._grid_view, path, *[cloud] * settings.builds_map]
        self._shown: Grid | None = None
        self.T_map_base: Array | None = None  # decides whose storey's grid is sent
        if settings.prior_map:
            for view in (cloud, self._grid_view):
                work(partial(self._publish, view, 0))

    def renew_grid(self, stamp_ns: int) -> None:
        """Whether or not anyone listens, so that a later subscriber gets what was saved."""
        self._work(partial(self._publish, self._grid_view, stamp_ns))

    def refresh(self, scans: int, stamp_ns: int) -> None:
        for view in self._changing:
            is_due = view.scans != scans and time.monotonic() >= view.due_at
            if is_due and view.publisher.get_subscription_count():
                view.scans, view.due_at = scans, float("inf")
                self._work(partial(self._publish, view, stamp_ns))

    def _publish(self, view: _View, stamp_ns: int) -> None:
        began = time.monotonic()
        try:
            if (message := view.draw(header_of(stamp_ns, self._frame))) is not None:
                view.publisher.publish(message)
        finally:
            view.due_at = began + max(INTERVAL, (time.monotonic() - began) / SHARE_OF_TIME)

    def _cloud(self, header: Any) -> PointCloud2:
        return cloud_message(header, self._job.overview(DRAWN_POINTS))

    def _grid(self, header: Any) -> OccupancyGrid | None:
        if not (grids := self._job.grids()):
            return None
        grid = grids[0] if self.T_map_base is None else storey_at(grids, self.T_map_base[2, 3])
        if grid is self._shown and isinstance(self._job, Localising):
            return None  # each new one makes Nav2 draw its costmap anew
        if tuple(grid.up) != UP:
            self._logger.warning(NOT_LEVEL, once=True)
        self._shown = grid
        return _grid_message(header, grid)

    def _path(self, header: Any) -> Path:
        poses = [
            PoseStamped(header=header_of(stamp_ns, self._frame), pose=pose_message(pose))
            for stamp_ns, pose in self._job.path()
        ]
        return Path(header=header, poses=poses)


def _grid_message(header: Any, grid: Grid) -> OccupancyGrid:
    message = OccupancyGrid(header=header)
    info, origin = message.info, se3_exp(np.array([0, 0, 0, 0, 0, grid.yaw]))
    origin[:3, 3] = *grid.origin, grid.floor_height or 0.0
    info.map_load_time, info.origin = header.stamp, pose_message(origin)
    info.resolution, (info.height, info.width) = float(grid.resolution), grid.cells.shape
    message.data = array.array("b", grid.cells.tobytes())  # any other type is checked cell by cell
    return message
