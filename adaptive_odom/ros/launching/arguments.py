"""The launch arguments, and what is made of their texts."""

from __future__ import annotations

import difflib
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

from adaptive_odom.config import Setting, nearest_name_hint, settings_of
from adaptive_odom.io.settings_file import NODE_NAME, TRUTHS, parse_setting
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.robust import kernel_names
from adaptive_odom.ros.launching.parameter_file import ParameterFile
from adaptive_odom.ros.mapping.settings import MAP_NODE, MapSettings

OF_MAP_NODE = {
    name: settings_of(MapSettings)[name]
    for name in ("grid_file", "grid_topic", "initial_pose", "transform_tolerance", "tf_broadcast")
}
PARAMETERS = {
    **settings_of(NodeConfig),
    **OF_MAP_NODE,
    "use_sim_time": Setting("use_sim_time", False, "Follow /clock, which bag then publishes"),
}
OPTIONS = {
    option.name: option
    for option in (
        Setting("config_file", "", "YAML of parameters"),
        Setting("bag", "", "Recording to play to the node"),
        Setting("namespace", "", "The nodes' namespace"),
        Setting("rviz", False, "Show map, scan and path in RViz"),
        Setting("rqt", False, "Show alpha, c, the parameters and the diagnostics in rqt"),
        Setting("mapping", False, "Start the map node, to build a map or extend prior_map"),
        Setting("prior_map", "", "Start the map node, to localise in this PCD, PLY or LAZ file"),
        Setting("map_frame", "", "The map node's frame. If not given: config_file's, or map"),
    )
}
ARGUMENTS = {**OPTIONS, **PARAMETERS}
FILES = ("config_file", "bag", "prior_map")
TAKEN_BY_LAUNCH = ("launch-prefix", "launch-prefix-filter", "emulate_tty", "sigterm_timeout",
                   "sigkill_timeout")  # fmt: skip
TYPING_SLIP = 0.8  # difflib's likeness from which a name is taken for a misspelling


@dataclass(frozen=True)
class Request:
    """One use of the launch file."""

    options: dict[str, Any]  # all of OPTIONS
    parameters: dict[str, Any]  # only those that were given
    namespace: str
    file: ParameterFile

    @property
    def node_name(self) -> str:
        return posixpath.join(self.namespace, NODE_NAME)

    @property
    def settings(self) -> dict[str, Any]:
        """What the file and the arguments set for the odometry. The file's values are texts."""
        return self._in_file(NODE_NAME) | self.odometry_parameters

    @property
    def map_settings(self) -> dict[str, Any]:
        """Likewise, for the map node."""
        return self._in_file(MAP_NODE) | self.map_parameters

    @property
    def clock(self) -> dict[str, bool]:
        """The odometry's use_sim_time, if it is set, for the other nodes to follow."""
        value = str(self.settings.get("use_sim_time", "")).lower()
        return {"use_sim_time": TRUTHS[value]} if value in TRUTHS else {}

    @property
    def has_map_node(self) -> bool:
        return bool(self.options["mapping"] or self.options["prior_map"])

    @property
    def builds_map(self) -> bool:
        settings = self.map_settings
        is_asked = TRUTHS.get(str(settings.get("mapping")).lower(), False)
        return self.has_map_node and (is_asked or not settings.get("prior_map"))

    @property
    def odometry_parameters(self) -> dict[str, Any]:
        """Without map_file if the map node gets it, or the local map could replace the whole."""
        given = {name: value for name, value in self.parameters.items() if name not in OF_MAP_NODE}
        if self.has_map_node:
            given.pop("map_file", None)
            own, other = (self._in_file(node).get("map_file") for node in (NODE_NAME, MAP_NODE))
            if own and own in (other, self.parameters.get("map_file")):
                given["map_file"] = ""
        return given

    @property
    def map_parameters(self) -> dict[str, Any]:
        given = {name: value for name, value in self.options.items() if value} | self.parameters
        names = ["prior_map", "map_frame", "map_file", *OF_MAP_NODE]
        if "prior_map" in given or self._in_file(MAP_NODE).get("prior_map"):
            names.append("mapping")
        return {name: given[name] for name in names if name in given} | self.clock

    @property
    def fixed_frame(self) -> str:
        """The frame to view everything in."""
        if self.has_map_node:
            frame = self.map_settings.get("map_frame", MapSettings.map_frame)
        else:
            frame = self.settings.get("odom_frame", NodeConfig.odom_frame)
        return str(frame).lstrip("/")

    def check_frames(self) -> None:
        """ValueError if two frames have one name, so that they can form no tree."""
        frames = {
            name: str(self.settings.get(name, getattr(NodeConfig, name))).lstrip("/")
            for name in ("odom_frame", "base_frame")
        }
        if self.has_map_node:
            frames["map_frame"] = self.fixed_frame
        for (first, frame), (second, other) in combinations(frames.items(), 2):
            if frame == other:
                raise ValueError(f"{first} and {second} are both '{frame}'; rename one")

    def _in_file(self, node: str) -> dict[str, Any]:
        return self.file.values_for(posixpath.join(self.namespace, node))


def read_request(
    passed: Mapping[str, str],
    inherited: Mapping[str, str],
    pushed_namespace: str,
    warn: Callable[[str], None],
) -> Request:
    """`passed` was meant for this file. `inherited` is a parent's, and may mean something else."""
    _warn_of_unknown_names(passed, inherited, warn)
    values = {}
    for name, text in {**inherited, **passed}.items():
        if not (text and _is_argument(name)):
            continue
        try:
            values[name] = _parse(name, text)
        except ValueError as error:
            if name in passed:
                raise
            warn(f"{name}:={text} is ignored, as it seems to be the including file's own: {error}")
    options = {name: values.pop(name, option.default) for name, option in OPTIONS.items()}
    namespace = _full_namespace(pushed_namespace, options["namespace"], "namespace" in passed)
    request = Request(options, values, namespace, ParameterFile(options["config_file"]))
    request.file.warn_if_unused(request.node_name, warn)
    request.check_frames()
    if not request.has_map_node:
        for name in [name for name in (*OF_MAP_NODE, "map_frame") if passed.get(name)]:
            warn(f"{name} is ignored without mapping:=true or prior_map:=FILE")
    return request


def _is_argument(name: str) -> bool:
    """A kernel plugin's setting is KERNEL.NAME."""
    return name in ARGUMENTS or ("." in name and name.rpartition(".")[0] in kernel_names())


def _parse(name: str, text: str) -> Any:
    if name == "initial_pose":
        MapSettings(initial_pose=text)
    if name not in FILES:
        return parse_setting(name, text, ARGUMENTS)
    path = Path(text).expanduser().absolute()
    if not path.exists():
        raise ValueError(f"{name} names {path}, which does not exist")
    return str(path)


def _warn_of_unknown_names(
    passed: Mapping[str, str], inherited: Mapping[str, str], warn: Callable[[str], None]
) -> None:
    for name in [*passed, *inherited]:
        if _is_argument(name) or name in TAKEN_BY_LAUNCH:
            continue
        # A parent's `lidar_topic` or `use_rviz` is no misspelling of ours, and `kernal` is.
        alike = difflib.get_close_matches(name.lower(), ARGUMENTS, cutoff=TYPING_SLIP)
        if name in passed or any(abs(len(known) - len(name)) <= 1 for known in alike):
            hint = nearest_name_hint(name.lower(), ARGUMENTS)
            warn(f"'{name}' is ignored, as it is no argument of odom.launch.py{hint}")


def _full_namespace(pushed: str, own: str, passed: bool) -> str:
    """A parent that pushes its `namespace` argument hands it down as well. It applies once."""
    above, segments = pushed.rstrip("/") + "/", f"/{own.strip('/')}/"
    applied = above.endswith(segments) and own[:1] != "/" if passed else segments in above
    return posixpath.normpath(above if applied else posixpath.join(above, own))
