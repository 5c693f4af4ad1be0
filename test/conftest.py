"""Lets the tests run under colcon too, and finds the real recordings outside the repository."""

import fcntl
import os
import signal
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

# A background job starts with Ctrl-C ignored, and would pass that on to the programs under test.
signal.signal(signal.SIGINT, signal.default_int_handler)

TESTS = Path(__file__).resolve().parent
ROOT = TESTS.parent
collect_ignore = []
# Ubuntu 22.04's pytest has no `pythonpath` option.
sys.path[:0] = [str(TESTS / "support"), str(TESTS / "gpu")]

# colcon starts pytest in the source folder, which would hide the package that it built elsewhere.
BUILT_ELSEWHERE = not any(ROOT.glob("adaptive_odom/compute/_routines*"))
if BUILT_ELSEWHERE:
    sys.path.sort(key=lambda entry: Path(entry).resolve() == ROOT)


def pytest_configure(config):
    if not find_spec("rosbags"):  # pip has not installed the package
        from missing_libraries import MissingLibraries

        plugin = MissingLibraries()
        config.pluginmanager.register(plugin)
        collect_ignore.extend(plugin.folders_to_ignore(TESTS))


@pytest.fixture(scope="session", autouse=True)
def outside_unbuilt_source(tmp_path_factory):
    """For the programs that tests start, which look in their working directory first."""
    with pytest.MonkeyPatch.context() as patch:
        if BUILT_ELSEWHERE:
            patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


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
        cache.mkdir(parents=True, exist_ok=True)
        with open(cache / "unpacking.lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # tests run in several processes
            if not (cache / name).is_dir():
                subprocess.run([sys.executable, data_dir / "unpack.py", cache, name], check=True)
        return cache / name

    return unpacked
