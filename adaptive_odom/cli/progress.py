"""A progress bar where tqdm is installed, and messages that do not garble it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def progress(total: int, unit: str) -> Iterator[Callable[[], object]]:
    """Gives the function to call after each unit."""
    if tqdm := _tqdm():
        with tqdm(total=total, unit=unit, leave=False, disable=None) as bar:
            yield bar.update
    else:
        yield lambda: None


def warn(message: str) -> None:
    write = tqdm.write if (tqdm := _tqdm()) else print
    write(f"warning: {message}", file=sys.stderr)


def _tqdm() -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm
