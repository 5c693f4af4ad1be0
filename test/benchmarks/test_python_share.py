from types import SimpleNamespace

from adaptive_odom import Config
from adaptive_odom.simulation import simulate
from benchmarks import python_share


def test_the_time_in_the_routines_is_told_from_pythons(monkeypatch):
    scans = [scan for scan, _ in simulate("street", scans=3)]
    monkeypatch.setattr(python_share, "load", lambda _: SimpleNamespace(scans=scans))
    python, whole = python_share.python_share(Config(device="cpu", threads=1), "street", 3)
    assert 0 < python < whole
