"""The YAML file of settings that both the node and replay take."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from adaptive_odom.config import Config, Setting, nearest_name_hint, settings_of, values_of
from adaptive_odom.io.text import NUMBER, read_lines
from adaptive_odom.io.text.lines import MEGABYTE
from adaptive_odom.robust.registry import kernel_names, plugin_setting

NODE_NAME = "adaptive_odom"
PARAMETERS = "ros__parameters"
TAKEN_BY_ROS = ("use_sim_time", "qos_overrides", "start_type_description_service")
LISTS = ("topic", "sensor_origin")  # whose values, with commas between, may be a YAML list too
DEEPEST = 32  # levels of nesting
MOST_VALUES = 10_000  # names and values, with each alias counted as what it stands for
TRUTHS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def read_settings(
    path: str | Path, config_class: type[Config], warn: Callable[[str], None]
) -> dict[str, Any]:
    """The checked values of a ROS 2 parameter file, or of plain `name: value` lines.

    A plugin's are among them under their full names, which `with_values` takes.
    """
    known = settings_of(config_class)
    values = {}
    for name, line, value in _named(Path(path), _entries(Path(path))):
        place = f"{path}, line {line}"
        if name in TAKEN_BY_ROS:
            continue
        is_ours = name in known or _is_of_plugin(name)
        if not is_ours and not difflib.get_close_matches(name.lower(), known, cutoff=0.8):
            # No slip of the finger, so perhaps another node's in a file that they share.
            hint = nearest_name_hint(name, known)
            warn(f"{place}: '{name}' is ignored, as it is not a setting{hint}")
            continue
        try:
            values[name] = parse_setting(name, _text_of(name, value) if is_ours else "", known)
        except ValueError as error:
            raise ValueError(f"{place}: {error}") from None
    if not values:
        warn(f"{path} holds no settings for {NODE_NAME}")
    return values


def parse_setting(name: str, text: str, known: dict[str, Setting]) -> Any:
    """Read `text` as the setting's own type. YAML's guess would make text of 1e-3."""
    if name not in known and "." not in name:
        raise ValueError(f"'{name}' is not a setting{nearest_name_hint(name.lower(), known)}")
    described = known.get(name) or plugin_setting(name)
    kind, text = type(described.default), text.strip()
    value: Any = text
    if "\ufffd" in text:
        raise ValueError(f"the value of {name} is in an unknown encoding; save the file as UTF-8")
    if kind is bool:
        value = TRUTHS.get(text.lower(), text)
    elif kind is not str and NUMBER.fullmatch(text):
        value = int(float(text)) if kind is int and float(text).is_integer() else float(text)
    elif kind is not str and NUMBER.fullmatch(text.replace(",", ".")):
        raise ValueError(f"{name} is {text!r}; write it with a decimal point and no comma")
    return described.checked(value)


def format_settings(config: Config) -> str:
    """Every setting, as a parameter file that the node and `read_settings` take."""
    return yaml.safe_dump({"/**": {PARAMETERS: values_of(config)}}, sort_keys=False)


def _text_of(name: str, value: Any) -> str:
    is_list = name in LISTS and isinstance(value, yaml.SequenceNode)
    parts = value.value if is_list else [value]
    if not all(isinstance(part, yaml.ScalarNode) for part in parts):
        raise ValueError(f"{name} takes a single value")
    return ",".join(part.value for part in parts)


def _is_of_plugin(name: str) -> bool:
    return "." in name and name.rpartition(".")[0] in kernel_names()


def _named(path: Path, entries: list[tuple[Any, Any]]) -> Iterator[tuple[str, int, Any]]:
    """Each name, line and value. As in ROS, `width` nested under `dcs` is `dcs.width`."""
    for key, value in entries:
        if _is_plugin_block(key, value):
            for name, line, inner in _named(path, _mapping(path, value)):
                yield f"{key.value}.{name}", line, inner
        else:
            yield str(key.value), key.start_mark.line + 1, value


def _is_plugin_block(key: Any, value: Any) -> bool:
    return isinstance(value, yaml.MappingNode) and key.value in kernel_names()


def _entries(path: Path) -> list[tuple[Any, Any]]:
    text = "\n".join(line.expandtabs(4) for line in read_lines(path, MEGABYTE))
    try:
        _check_size(path, text)
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"{path}, line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise ValueError(f"{path}: not valid YAML: {error}") from None
    sections = dict(_sections(path, root, ""))
    if not sections:
        entries = _mapping(path, root)
        for key, value in entries:
            is_known = key.value in TAKEN_BY_ROS or _is_plugin_block(key, value)
            if isinstance(value, yaml.MappingNode) and not is_known:
                raise ValueError(f"{path}: settings under '{key.value}' need '{PARAMETERS}:'")
        return entries
    shared = [name for name in sections if name.endswith("*")]
    named = [name for name in sections if name not in shared]
    ours = [name for name in named if name.rpartition("/")[2] == NODE_NAME]
    if not ours and not shared:
        ours = named  # a renamed node
    if len(ours) > 1:
        raise ValueError(f"{path} has settings for {' and '.join(ours)}; keep one of them")
    return [entry for name in shared + ours for entry in _mapping(path, sections[name])]


def _check_size(path: Path, text: str) -> None:
    """Goes by the parser's events, so that nothing is expanded before it is known to end."""
    count = 0
    opened: list[tuple[str | None, int]] = []  # anchor, and the count before it
    extents: dict[str | None, tuple[int, int]] = {}  # by anchor: values and levels
    deepest = [0]  # for each open level, how far below it the nesting has gone
    for event in yaml.parse(text, yaml.SafeLoader):
        place = f"{path}, line {event.start_mark.line + 1 if event.start_mark else 1}"
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor, count))
            deepest.append(0)
        elif isinstance(event, yaml.CollectionEndEvent):
            (anchor, before), levels = opened.pop(), deepest.pop() + 1
            extents[anchor], deepest[-1] = (count - before, levels), max(deepest[-1], levels)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == anchor for anchor, _ in opened):
                raise ValueError(f"{place}: the alias *{event.anchor} refers to itself")
            values, levels = extents.get(event.anchor, (0, 0))
            count, deepest[-1] = count + values, max(deepest[-1], levels)
        count += isinstance(event, yaml.NodeEvent)
        if len(opened) + deepest[-1] > DEEPEST:
            raise ValueError(f"{place}: nested deeper than the limit of {DEEPEST} levels")
        if count > MOST_VALUES:
            raise ValueError(f"{place}: over the limit of {MOST_VALUES} values, aliases included")


def _sections(path: Path, node: Any, node_name: str) -> Iterator[tuple[str, Any]]:
    """Each `ros__parameters` block, with the full name of the node that it is for."""
    if isinstance(node, yaml.MappingNode):
        for key, value in _mapping(path, node):
            if key.value == PARAMETERS:
                yield node_name, value
            else:
                yield from _sections(path, value, f"{node_name}/{str(key.value).strip('/')}")


def _mapping(path: Path, node: Any) -> list[tuple[Any, Any]]:
    if node is None or node.value == "":
        return []
    if not isinstance(node, yaml.MappingNode):
        raise ValueError(f"{path}, line {node.start_mark.line + 1}: expected 'name: value'")
    seen = set()
    for key, _ in node.value:
        if str(key.value) in seen:
            raise ValueError(f"{path}, line {key.start_mark.line + 1}: '{key.value}' is set twice")
        seen.add(str(key.value))
    return list(node.value)
