"""Files that appear whole or not at all."""

from __future__ import annotations

import fcntl
import os
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that replaces `path` in one step when the block ends. On failure, `path` stays."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("w+b") as file:
            with suppress(OSError):  # a network share may have no locks
                fcntl.flock(file, fcntl.LOCK_EX)
            yield file
            file.flush()
            os.fsync(file.fileno())
            partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from error
    finally:
        if partial.exists():
            partial.unlink()


def write_atomically(path: Path, *parts: bytes) -> None:
    with replacing(path) as file:
        file.writelines(parts)


def replace_in_order(steps: Sequence[tuple[Path, bytes]]) -> None:
    """Write all, and only then put each in its place, so that a full disk changes nothing."""
    with ExitStack() as stack:
        for path, data in reversed(steps):
            file = stack.enter_context(replacing(path))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())


def remove_abandoned(folder: Path) -> None:
    """Give back the disk that killed writers took. A live one locks its file before it writes."""
    for partial in folder.glob(f".{'[0-9a-f]' * 32}.partial"):
        with suppress(OSError), partial.open("rb") as file:
            if partial.stat().st_size:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                partial.unlink()
