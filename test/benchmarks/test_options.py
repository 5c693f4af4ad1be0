"""What the benchmark's commands make of --device."""

import argparse
import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks.parts import add_arguments, plan_for

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize(
    "command", ["benchmarks --write", "benchmarks.inertial --write", "benchmarks.guard --record"]
)
def test_runs_on_a_gpu_are_not_written_down(command):
    arguments = [sys.executable, "-m", *command.split(), "--only", "nothing", "--device", "cuda"]
    result = subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 2 and "only runs on the CPU are written down" in result.stderr


@pytest.mark.parametrize(("device", "named"), [("cpu", []), ("cuda", ["'mapping'"])])
def test_a_part_that_stays_on_the_cpu_is_named(device, named, capsys):
    add_arguments(parser := argparse.ArgumentParser())
    plan = plan_for(parser, parser.parse_args(["--device", device]), ["real", "mapping"])
    assert plan.config.device == device
    assert [line.split()[0] for line in capsys.readouterr().err.splitlines()] == named
