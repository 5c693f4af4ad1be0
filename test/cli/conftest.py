import pytest

from adaptive_odom.io.bag_writer import write_bag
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
