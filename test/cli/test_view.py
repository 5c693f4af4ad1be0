import os
import subprocess
import sys

import numpy as np
import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.evaluation.report.viewer import REJECTED, TRUSTED

rerun = pytest.importorskip("rerun", minversion="0.47")  # older ones cannot read a file back


def test_the_view_has_every_scan_coloured_by_weight(bag, tmp_path):
    folders = ("HOME", "XDG_CONFIG_HOME", "XDG_DATA_HOME", "XDG_CACHE_HOME")
    home = dict.fromkeys(folders, str(tmp_path))
    file = tmp_path / "view.rrd"
    for arguments in (
        ["rerun", "analytics", "disable"],
        ["adaptive_odom", "run", bag, "--out", tmp_path / "out", "--view-file", file],
    ):
        subprocess.run([sys.executable, "-m", *arguments], env=os.environ | home, check=True)
    chunks = list(rerun.chunk.RrdReader(file).stream())
    assert {"/odom/pose", "/odom/path/11", "/alpha", "/c"} <= {c.entity_path for c in chunks}
    batches = [c.to_record_batch() for c in chunks if c.entity_path == "/odom/scan"]
    assert sorted(n for batch in batches for n in batch["scan"].to_pylist()) == list(range(12))
    # Rerun cuts its batches by the clock, so no test may single one out.
    colours = [scan for batch in batches for scan in batch["Points3D:colors"].to_pylist()]
    reds = np.concatenate(colours) >> 24
    assert reds.min() < TRUSTED[0] + 5 and reds.max() > REJECTED[0] - 5


def test_a_window_needs_a_display(bag, tmp_path, monkeypatch, capsys):
    for name in ("DISPLAY", "WAYLAND_DISPLAY"):
        monkeypatch.delenv(name, raising=False)
    assert main(["run", str(bag), "--out", str(tmp_path), "--view"]) == 1
    assert "--view-file" in capsys.readouterr().err
