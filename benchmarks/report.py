"""Markdown tables, and their place in the docs."""

from __future__ import annotations

import math
import platform
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from adaptive_odom.io.atomic import write_atomically
from benchmarks.processes import THREADS

PAGE = Path(__file__).resolve().parent.parent / "docs" / "measurements" / "odometry.md"
PAGES = tuple(PAGE.with_stem(name) for name in ("odometry", "simulated", "kernels", "speed"))
MISS, FAILED_RUN = "**miss**", "Failed run"


def verdict(met: object) -> str:
    return "pass" if met else MISS


def figure(value: float) -> str:
    """Three significant digits, with no exponent."""
    if not math.isfinite(value):
        return "-" if math.isnan(value) else "diverged"
    digits = 2 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:.{min(max(digits, 0), 4)}f}"


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    def line(cells: Sequence[object]) -> str:
        texts = (figure(cell) if isinstance(cell, float) else str(cell) for cell in cells)
        return f"| {' | '.join(texts)} |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def rows_of(tables: str) -> Iterator[dict[str, str]]:
    """The cells of every table's rows, by their column's title."""
    for block in tables.strip().split("\n\n"):
        if block.startswith("|"):
            header, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
            yield from (dict(zip(header, row, strict=True)) for row in rows)


def value_of(cell: str) -> float:
    """The inverse of `figure`."""
    return math.nan if cell in ("", "-") else math.inf if cell == "diverged" else float(cell)


def without_targets(tables: str) -> str:
    """For users: without lists of failed runs, and the columns headed Target or not at all."""
    kept = []
    for block in tables.strip().split("\n\n"):
        if block.startswith(f"| {FAILED_RUN} |"):
            continue
        if not block.startswith("|"):
            kept.append(block + "\n")
            continue
        header, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
        columns = [k for k, title in enumerate(header) if title and not title.startswith("Target")]
        kept.append(
            table([header[k] for k in columns], [[row[k] for k in columns] for row in rows])
        )
    return "\n".join(kept)


def machine(threads: int = THREADS) -> str:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    processor = model[1] if model else platform.machine()
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return f"{processor}, {threads} threads, {versions}.\n"


def has_place(page: Path, part: str) -> bool:
    return f"<!-- {part} -->" in page.read_text(encoding="utf-8")


def rewrite(page: Path, part: str, text: str) -> None:
    """Replace what stands between the part's two markers."""
    begin, end = f"<!-- {part} -->\n", f"<!-- /{part} -->\n"
    before, found_begin, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found_end, after = rest.partition(end)
    if not (found_begin and found_end):
        raise ValueError(f"{page} lacks the markers {begin.strip()} and {end.strip()}")
    write_atomically(page, f"{before}{begin}\n{text}\n{end}{after}".encode())
