"""The map node's parameters, which the launch file checks its arguments with. It needs no ROS."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.config import setting, settings_of
from adaptive_odom.io.settings_file import NODE_NAME
from adaptive_odom.io.text.pose import TypedPose, parse_pose

MAP_NODE = f"{NODE_NAME}_map"


@dataclass(frozen=True)
class MapSettings:
    prior_map: str = setting(
        "", "PCD, PLY, LAS or LAZ file to localise in; empty builds a map instead"
    )
    mapping: bool = setting(False, "Extend prior_map, and do not only localise in it")
    map_file: str = setting("", "File that the map is saved to; empty makes a new name each time")
    grid_file: str = setting(
        "",
        "Nav2 map that the grid is saved to, or when localising is read from; empty means the "
        "map's name with .yaml",
    )
    grid_topic: str = setting("~/grid", "Topic of the grid; Nav2 listens on map")
    initial_pose: str = setting(
        "", "Where in prior_map the base starts: x,y,yaw or x,y,z,yaw, in metres and radians"
    )
    map_frame: str = setting("map", "Fixed frame of the map")
    transform_tolerance: float = setting(
        1.0, "Time by which the map's transform is dated ahead", unit="s", bounds=(0.0, 10.0)
    )
    tf_broadcast: bool = setting(True, "Send the map's transform on /tf")
    invert_tf: bool = setting(
        False, "Make map_frame the child on /tf, as it is anyway if the odom frame has a parent"
    )
    odometry_node: str = setting(NODE_NAME, "Name of the odometry node whose topics are read")

    def __post_init__(self) -> None:
        for name, described in settings_of(MapSettings).items():
            object.__setattr__(self, name, described.checked(getattr(self, name)))
        object.__setattr__(self, "map_frame", self.map_frame.lstrip("/"))
        if not self.map_frame:
            raise ValueError("map_frame must not be empty")
        self.start()

    @property
    def builds_map(self) -> bool:
        return self.mapping or not self.prior_map

    def start(self) -> TypedPose | None:
        try:
            return parse_pose(self.initial_pose) if self.initial_pose else None
        except ValueError as error:
            raise ValueError(f"initial_pose: {error}") from None
