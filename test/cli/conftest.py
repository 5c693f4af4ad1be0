import signal
import sys

import pytest

from adaptive_odom.io.bag.writer import write_bag
from adaptive_odom.simulation import simulate


@pytest.fixture(scope="session")
def drive():
    """(scan, exact pose) pairs of a short simulated drive."""
    return list(simulate("street", scans=30))[18:]  # under way by then


@pytest.fixture(scope="session")
def bag(drive, tmp_path_factory):
    path = tmp_path_factory.mktemp("recordings") / "drive"
    write_bag(path, drive)
    return path


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def signal_at(capsys, monkeypatch):
    """Sends real signals at an exact moment: when the command prints a certain warning."""

    def arrange(text, *numbers):
        def write_and_signal(printed, write=sys.stderr.write):
            for number in numbers if text in printed else ():
                signal.raise_signal(number)
            return write(printed)

        monkeypatch.setattr(sys.stderr, "write", write_and_signal)

    return arrange


@pytest.fixture
def without_pictures(monkeypatch):
    """As if Matplotlib were not installed. Drawing takes longer than a short run."""
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
