"""Keeps the compiled routines on disk, so that only the first start waits for NVRTC."""

from __future__ import annotations

import contextlib
import hashlib
import os
import uuid
from pathlib import Path

from adaptive_odom.compute.cuda_compiler import Compiler
from adaptive_odom.compute.cuda_source import OPTIONS, source

DIGEST_BYTES = hashlib.sha256().digest_size


def compiled_image(compiler: Compiler, target: str) -> bytes:
    """A cache that is damaged, or cannot be read or written, only costs the time to compile."""
    path = _path_for(compiler.version, target)
    if path and (image := _read(path)):
        return image
    image = compiler.compile(target).image
    if path:
        _write(path, image)
    return image


def _path_for(nvrtc_version: str, target: str) -> Path | None:
    """Named after all that decides the image, so that no entry can be stale."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if os.environ.get("CUDA_CACHE_DISABLE") == "1" or not cache.is_absolute():
        return None
    digest = hashlib.sha256(repr((source(), OPTIONS, nvrtc_version)).encode()).hexdigest()
    return cache / "adaptive_odom" / "cuda" / f"{target}-{digest[:32]}"


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, image = stored[:DIGEST_BYTES], stored[DIGEST_BYTES:]
    return image if hashlib.sha256(image).digest() == checksum else None


def _write(path: Path, image: bytes) -> None:
    """Under another name first, as two nodes may start at once."""
    draft = path.with_suffix(f".{uuid.uuid4().hex}")
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            draft.write_bytes(hashlib.sha256(image).digest() + image)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
