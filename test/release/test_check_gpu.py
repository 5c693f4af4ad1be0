"""`make check-gpu`, as far as it runs without a GPU."""

import runpy
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/check_gpu.py"
check = runpy.run_path(str(SCRIPT))


@pytest.mark.skipif(check["has_gpu"](), reason="there is a GPU")
def test_without_a_gpu_it_says_so_in_one_line_and_writes_nothing(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and not done.stderr and not list(tmp_path.iterdir())
    (line,) = done.stdout.splitlines()
    assert "No NVIDIA GPU" in line


def test_a_step_that_crashes_is_reported_and_stops_no_other(tmp_path):
    steps = {
        "first": ["-c", "import os; print('last words'); os._exit(9)"],
        "second": ["-c", "import sys; print('a warning', file=sys.stderr)"],
    }
    assert check["run_steps"](steps, tmp_path / "report") == ["first"]
    text = (tmp_path / "report").read_text()
    assert "last words\n==== first: FAILED (9)" in text and "warning\n==== second: passed" in text
