"""The node's settings: the estimator's, and those that only matter on a robot."""

from __future__ import annotations

from dataclasses import dataclass

from adaptive_odom.config import Config, setting
from adaptive_odom.scan import topic_names


@dataclass(frozen=True)
class NodeConfig(Config):
    topic: str = setting(
        "",
        "Scan topic, or several with commas between; empty reads points, or else the only topic "
        "with scans",
    )
    reliability: str = setting(
        "auto",
        "QoS of the scan subscription; auto follows the publisher",
        choices=("auto", "reliable", "best_effort"),
    )
    queue_size: int = setting(
        1,
        "Scans that may wait under overload; 1 takes the newest, more suits bag replay",
        bounds=(1, 100_000),
    )
    silence_timeout: float = setting(
        3.0, "Time without scans before the node says so", unit="s", bounds=(0.1, 3600.0), live=True
    )
    odom_frame: str = setting("odom", "Fixed frame of the poses")
    base_frame: str = setting("", "Frame that the poses describe; empty means the sensor's")
    publish_tf: bool = setting(True, "Send each pose on /tf", live=True)
    invert_tf: bool = setting(
        False, "Make odom_frame the child on /tf, for a base that has a parent already"
    )
    path_length: int = setting(1000, "Most poses in ~/path", bounds=(1, 100_000))
    map_file: str = setting(
        "", "PCD, PLY or LAZ file that ~/save_map writes; empty makes a new name", live=True
    )
    from_bag: bool = setting(False, "The scans are a recording's, so waiting for them is no error")

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "topic", ",".join(topic_names(self.topic)))
        # tf2 refuses the leading slash that ROS 1 allowed.
        for name in ("odom_frame", "base_frame"):
            object.__setattr__(self, name, getattr(self, name).lstrip("/"))
        if self.odom_frame in ("", self.base_frame):
            raise ValueError(
                f"odom_frame must be a name other than base_frame, not {self.odom_frame!r}"
            )
