"""What a ROS parameter file holds for one node, by the rules that ROS matches sections with."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from adaptive_odom.io.settings_file import PARAMETERS

WILDCARDS = {"*": r"/\w+", "**": r"(/\w+)*"}


class ParameterFile:
    def __init__(self, path: str) -> None:
        """An empty path stands for no file."""
        self.path = path
        try:
            # All values stay text, to be read as their settings' own types.
            root = yaml.load(Path(path).read_bytes(), yaml.BaseLoader) if path else None
            self._sections = list(_sections(root, ""))
        except (OSError, yaml.YAMLError, RecursionError) as error:
            raise ValueError(f"config_file {path} cannot be read: {error}") from None

    def values_for(self, node_name: str) -> dict[str, str]:
        """A list, as of topics, has commas between its members."""
        return {
            name: value if isinstance(value, str) else ",".join(map(str, value))
            for pattern, values in self._sections
            if _matches(pattern, node_name)
            for name, value in values.items()
            if isinstance(value, (str, list))
        }

    def warn_if_unused(self, node_name: str, warn: Callable[[str], None]) -> None:
        patterns = [pattern for pattern, _ in self._sections]
        if self.path and not any(_matches(pattern, node_name) for pattern in patterns):
            found = f"its sections are for {', '.join(patterns)}" if patterns else "it has none"
            warn(
                f"No section of {self.path} matches {node_name}: {found}. "
                f"Put the settings under '/**:' and '{PARAMETERS}:'"
            )


def _sections(tree: Any, pattern: str) -> Iterator[tuple[str, dict[str, Any]]]:
    for key, value in tree.items() if isinstance(tree, dict) else ():
        if key != PARAMETERS:
            yield from _sections(value, f"{pattern}/{key.strip('/')}")
        elif isinstance(value, dict):
            yield pattern, value


def _matches(pattern: str, node_name: str) -> bool:
    parts = [WILDCARDS.get(part) or "/" + re.escape(part) for part in pattern.split("/") if part]
    return bool(re.fullmatch("".join(parts), node_name))
