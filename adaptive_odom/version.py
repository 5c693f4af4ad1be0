"""Which release this is. package.xml is the one place that says so."""

from __future__ import annotations

import re
from importlib import metadata
from pathlib import Path


def version() -> str | None:
    """A source tree's own word beats that of an installation, which may be older."""
    manifest = Path(__file__).resolve().parents[1] / "package.xml"
    text = manifest.read_text("utf-8", "replace") if manifest.is_file() else ""
    if found := re.search(r"<name>adaptive_odom</name>\s*<version>(.+?)</version>", text):
        return found[1]
    try:
        return metadata.version("adaptive_odom")
    except metadata.PackageNotFoundError:
        return None
