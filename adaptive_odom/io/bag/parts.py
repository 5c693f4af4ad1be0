"""Which files make up a split bag, and whether any is missing."""

from __future__ import annotations

import re
from pathlib import Path

from adaptive_odom.io.paths import visible_files

BAG_NAME = re.compile(r"(.*)\.(db3|mcap|bag)(\.active|\.zstd)?", re.IGNORECASE)
METADATA = "metadata.yaml"
MOST_PARTS = 100_000  # a larger number in a name is a date
DATE = r"\d{4}([-_]\d\d){5}"
PART_NAMES = (
    re.compile(rf"(?P<number>\d+)_(?P<bag>.*?)_?{DATE}"),  # newer rosbag2
    re.compile(r"(?P<bag>.*?)(_?\d{4}(-\d\d){5})?_(?P<number>\d+)"),  # ROS 1 adds the date
)


def bag_files(folder: Path) -> list[Path]:
    """The parts of the bag in a folder. The files say all that its metadata.yaml would."""
    found = [file for file in visible_files(folder) if BAG_NAME.fullmatch(file.name)]
    # A recorder that died while compressing a part has left the original beside it.
    files = [f for f in found if f.suffix.lower() != ".zstd" or f.with_suffix("") not in found]
    parts = [_part(file.name) for file in files]
    several = len({bag for bag, _ in parts}) > 1 or len(set(parts)) < len(parts)
    if not several:
        return [file for _, file in sorted(zip(parts, files, strict=True))]
    if not (folder / METADATA).exists():
        listing = ", ".join(file.name for file in files)
        raise ValueError(f"{folder} holds several bags; name one of them: {listing}")
    listed = _listed(folder / METADATA)
    return [file for file in files if _plain(file.name) in listed] or files


def missing_parts(folder: Path, files: list[Path]) -> str:
    """A sentence on the parts that the metadata or the numbering shows to be missing, or ''."""
    listed = _listed(folder / METADATA) if (folder / METADATA).exists() else set()
    if len(listed) > len(files):
        absent = ", ".join(sorted(listed - {_plain(file.name) for file in files})[:5])
        return (
            f"{folder / METADATA} lists {len(listed)} files, and {len(files)} are there "
            f"(missing: {absent})"
        )
    numbers = [_part(file.name)[1] for file in files]
    for before, after, file in zip(numbers, numbers[1:], files[1:], strict=False):
        if before + 1 < after < MOST_PARTS:
            return f"Part {before + 1} of the bag in {folder} is missing, before {file.name}"
    return ""


def _plain(name: str) -> str:
    return name.removesuffix(".zstd")


def _part(file_name: str) -> tuple[str, int]:
    """The bag's name, and this part's number in it."""
    stem = BAG_NAME.sub(r"\1", file_name)
    match = next(filter(None, (pattern.fullmatch(stem) for pattern in PART_NAMES)), None)
    return (match["bag"], int(match["number"])) if match else (stem, 0)


def _listed(metadata: Path) -> set[str]:
    """Without parsing the YAML, as a crash may have left half of it."""
    words = re.split(r"""[\s,'"\[\]/]+""", metadata.read_text(errors="replace"))
    return {_plain(word) for word in words if BAG_NAME.fullmatch(word)}
