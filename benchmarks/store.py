"""The cache that lets an interrupted or repeated run skip what cannot have changed."""

from __future__ import annotations

import fcntl
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

import adaptive_odom
from adaptive_odom.geometry import Array

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "adaptive_odom"
STORE = CACHE / "benchmarks"
ABOVE_THE_ODOMETRY = ("cli", "ros", "tracking", "mapping", "guard", "papers")  # folders


def stored(name: str, key: str, compute: Callable[[], dict[str, Array]]) -> dict[str, Array]:
    """The arrays kept under `name`, computed anew unless they were made for this `key`."""
    folder = STORE / name
    if not is_stored(name, key):
        arrays = compute()
        folder.parent.mkdir(parents=True, exist_ok=True)
        # The entry appears whole or not at all, wherever the run is stopped.
        with tempfile.TemporaryDirectory(dir=folder.parent) as parent:
            staging = Path(parent) / "new"
            staging.mkdir()
            for label, array in arrays.items():
                np.save(staging / f"{label}.npy", array)
            (staging / "key").write_text(key)
            with open(folder.parent / ".lock", "w") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX)
                if not is_stored(name, key):  # another process may have been quicker
                    shutil.rmtree(folder, ignore_errors=True)
                    staging.rename(folder)
    return {file.stem: np.asarray(np.load(file, mmap_mode="r")) for file in folder.glob("*.npy")}


def is_stored(name: str, key: str) -> bool:
    record = STORE / name / "key"
    return record.exists() and record.read_text() == key


@cache
def code_digest(package: Path = Path(adaptive_odom.__file__).parent) -> str:
    """Changes with anything on which the odometry's results in the benchmark may depend."""
    code = digest_of(package, Path(__file__).parent, but=ABOVE_THE_ODOMETRY)
    return f"{code} {np.__version__} {os.environ.get('ADAPTIVE_ODOM_DATA')}"


def digest_of(
    *roots: Path,
    kinds: tuple[str, ...] = ("*.py", "*.so"),
    but: tuple[str, ...] = (),
    more: bytes = b"",
) -> str:
    digest = hashlib.sha256(more)
    for root in roots:
        for file in sorted(file for kind in kinds for file in root.rglob(kind)):
            if file.relative_to(root).parts[0] not in but:
                digest.update(file.read_bytes())
    return digest.hexdigest()
