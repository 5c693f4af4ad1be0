"""The guard notices what got worse, and only that."""

import math
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import adaptive_odom
from benchmarks import report
from benchmarks.guard import judging, record
from benchmarks.guard.__main__ import holds
from benchmarks.outcome import Outcome

ROOT = Path(__file__).resolve().parents[2]


def runs(failing=(), ate=0.1, count=30, way="off track"):
    return [Outcome("a", str(k), (way,) * (k in failing), {"ATE, m": ate}) for k in range(count)]


def worse(before, now, part="hard"):
    return list(judging.worse(part, judging.paired(before, now)))


def test_failures_may_move_between_runs_but_not_multiply():
    assert not worse(runs(range(4)), runs(range(10, 16)))
    assert "off track in 7 of 30 runs, from 4" in worse(runs(range(4)), runs(range(7)))[0]
    assert worse(runs(), runs([3]))
    assert worse(runs([3]), runs([3], way="silent"))


def test_errors_are_judged_by_their_group_and_a_single_run_only_if_it_is_far_worse():
    assert not worse(runs(), runs(ate=0.12)) and not worse(runs(ate=0.001), runs(ate=0.004))
    assert "times the record" in worse(runs(), runs(ate=0.14))[0]
    for ate, expected in ((0.25, 0), (0.4, 1), (math.inf, 1)):
        assert len(worse(runs(), runs(ate=ate)[:1] + runs()[1:])) == expected
    assert worse(runs(count=1), [replace(runs()[0], errors={})])


@pytest.mark.parametrize(("drift", "is_worse"), [(0.52, False), (0.53, True)])
def test_a_real_recording_may_drift_5_percent_more_even_if_it_is_off_track(drift, is_worse):
    before, now = ([Outcome("a", "a", ("off track",), {"drift, %": d})] for d in (0.5, drift))
    assert bool(worse(before, now, "real")) == is_worse


def test_a_run_on_one_side_only_does_not_hold():
    assert holds("hard", runs(), runs(count=3), whole=False)
    assert not holds("hard", runs(), runs(count=3), whole=True)
    assert not holds("hard", runs(count=3), runs(), whole=False)


def test_recording_some_runs_keeps_the_others(tmp_path, monkeypatch):
    monkeypatch.setattr(record, "FOLDER", tmp_path)
    record.write("hard", runs([1], count=3), keep_others=False)
    odd = record.as_recorded(Outcome("a", "0", (), {"ATE, m": math.inf, "drift, %": math.nan}))
    record.write("hard", [odd], keep_others=True)
    assert record.read("hard") == [odd, *runs([1], count=3)[1:]]
    assert odd.errors == {"ATE, m": record.DIVERGED}


def test_a_table_is_read_back_as_it_was_written():
    text = report.table(["x", "y"], [["a", 0.25], ["b", math.inf]]) + "\nProse.\n"
    assert [(row["x"], report.value_of(row["y"])) for row in report.rows_of(text)] == [
        ("a", 0.25),
        ("b", math.inf),
    ]


def test_the_command_passes_the_recorded_estimator_and_catches_a_spoiled_one(tmp_path, monkeypatch):
    def guard(*more):
        command = [sys.executable, "-m", "benchmarks.guard", "hard", "--only", "planar", "--quick"]
        return subprocess.run([*command, *more], cwd=tmp_path, capture_output=True, text=True)

    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.delenv("ADAPTIVE_ODOM_DATA", raising=False)
    unstable = shutil.ignore_patterns("__pycache__")  # other tests write there
    shutil.copytree(ROOT / "benchmarks", tmp_path / "benchmarks", ignore=unstable)
    spoiled = tmp_path / "spoiled" / "adaptive_odom"
    shutil.copytree(Path(adaptive_odom.__file__).parent, spoiled, ignore=unstable)
    with open(spoiled / "odometry.py", "a") as file:
        file.write("\n_true = Odometry.register\n")
        file.write("Odometry.register = lambda self, p, *rest: _true(self, 1.2 * p, *rest)\n")

    assert guard("--record").returncode == 0
    same, other = guard(), guard("--tree", spoiled.parent)
    assert same.returncode == 0 and "Nothing got worse" in same.stdout
    assert other.returncode == 1 and "WORSE planar: off track in 2 of 2" in other.stdout
