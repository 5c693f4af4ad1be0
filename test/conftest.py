"""Fixtures for the real recordings, which stay outside the repository."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

# A background job starts with Ctrl-C ignored, and would pass that on to the programs under test.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def data_dir():
    folder = os.environ.get("ADAPTIVE_ODOM_DATA")
    if not folder:
        pytest.skip("ADAPTIVE_ODOM_DATA is not set")
    if not Path(folder).is_dir():
        pytest.fail(f"ADAPTIVE_ODOM_DATA names {folder}, which is not a folder")
    return Path(folder)


@pytest.fixture(scope="session")
def sequence(data_dir):
    """`sequence("kitti-01")` is that recording's folder, unpacked once into the user's cache."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "adaptive_odom"

    def unpacked(name):
        if (data_dir / name).is_dir():
            return data_dir / name
        if not (cache / name).is_dir():
            subprocess.run([sys.executable, data_dir / "unpack.py", cache, name], check=True)
        return cache / name

    return unpacked
