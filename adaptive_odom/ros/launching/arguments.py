"""The launch arguments, and what is made of their texts."""

from __future__ import annotations

import difflib
import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from adaptive_odom.config import Setting, nearest_name_hint, settings_of
from adaptive_odom.io.settings_file import NODE_NAME, TRUTHS, parse_setting
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.ros.launching.parameter_file import ParameterFile

MAP_NODE = f"{NODE_NAME}_map"
PARAMETERS = {
    **settings_of(NodeConfig),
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
        Setting("mapping", False, "Start the map node, which builds a map and closes loops"),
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
        return {**self.file.values_for(self.node_name), **self.parameters}

    @property
    def clock(self) -> dict[str, bool]:
        """The odometry's use_sim_time, if it is set, for the other nodes to follow."""
        value = str(self.settings.get("use_sim_time", "")).lower()
        return {"use_sim_time": TRUTHS[value]} if value in TRUTHS else {}

    @property
    def has_map_node(self) -> bool:
        return bool(self.options["mapping"] or self.options["prior_map"])

    @property
    def odometry_parameters(self) -> dict[str, Any]:
        """Without map_file if the map node gets it, or the local map could replace the whole."""
        leave_out = "map_file" if self.has_map_node else None
        return {name: value for name, value in self.parameters.items() if name != leave_out}

    @property
    def map_parameters(self) -> dict[str, Any]:
        given = {**self.options, **self.parameters}
        names = ("prior_map", "map_frame", "map_file")
        return {name: given[name] for name in names if given.get(name)} | self.clock

    @property
    def fixed_frame(self) -> str:
        """The frame to view everything in."""
        if self.has_map_node:
            from_file = self.file.values_for(posixpath.join(self.namespace, MAP_NODE))
            frame = (from_file | self.map_parameters).get("map_frame", "map")
        else:
            frame = self.settings.get("odom_frame", NodeConfig.odom_frame)
        return str(frame).lstrip("/")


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
        if name not in ARGUMENTS or not text:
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
    return request


def _parse(name: str, text: str) -> Any:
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
        if name in ARGUMENTS or name in TAKEN_BY_LAUNCH:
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
