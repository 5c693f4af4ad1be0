"""Rewrite config/odom.yaml and the parameter table of docs/reference/node.md from `NodeConfig`."""

from __future__ import annotations

import json
import re
from pathlib import Path

from adaptive_odom.config import settings_of
from adaptive_odom.node_config import NodeConfig

ROOT = Path(__file__).parents[1]
SETTINGS = settings_of(NodeConfig).values()


def yaml_file() -> str:
    lines = ["# The defaults. Copy this for config_file:= or --config, and keep what you change."]
    lines += ["/**:", "  ros__parameters:"]
    for setting in SETTINGS:
        note = f" ({setting.accepted})" if setting.accepted else ""
        lines += [
            f"    # {setting.help}{note}",
            f"    {setting.name}: {json.dumps(setting.default)}",
        ]
    return "\n".join(lines) + "\n"


def node_page() -> str:
    rows = ["| Name | Default | Meaning |", "|---|---|---|"]
    for setting in SETTINGS:
        default = f"`{json.dumps(setting.default)}`"
        meaning = setting.help + (f" ({setting.accepted})" if setting.accepted else "")
        rows.append(f"| `{setting.name}`{'*' * setting.live} | {default} | {meaning} |")
    page = (ROOT / "docs/reference/node.md").read_text(encoding="utf-8")
    return re.sub(r"\| Name \| Default \|.*\n(\|.*\n)*", lambda _: "\n".join(rows) + "\n", page)


if __name__ == "__main__":
    (ROOT / "config/odom.yaml").write_text(yaml_file(), encoding="utf-8")
    (ROOT / "docs/reference/node.md").write_text(node_page(), encoding="utf-8")
