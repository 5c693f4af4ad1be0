import csv
import json
import os
import shutil
import signal

import numpy as np
import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.workers import run_locally


def compare(out, *arguments):
    code = main(["compare", *map(str, arguments), "--out", str(out), "--device", "cpu"])
    return code, list(csv.DictReader((out / "comparison.csv").read_text().splitlines()))


def test_a_failure_sinks_no_other_run_and_a_second_call_resumes(bag, tmp_path, capsys):
    late, out = tmp_path / "=<b>$x^$", tmp_path / "out"
    arguments = [bag, late, "--kernels", "huber:0.05", "--jobs", 2]
    code, (good, bad) = compare(out, *arguments)
    assert (code, good["result"], bad["result"]) == (1, "complete", "failed")
    assert bad["recording"] == "'=<b>$x^$"
    assert "No such file" in bad["failure"]
    first = out / "drive/huber_0.05/metrics.json"
    stored, written_at = json.loads(first.read_text()), first.stat().st_mtime_ns
    assert stored["job"]["settings"]["kernel_scale"] == 0.05
    assert float(good["ate_m"]) == stored["errors"]["ate_m"]

    shutil.copytree(bag, late)
    code, rows = compare(out, *arguments)
    assert (code, [row["ate_m"] for row in rows]) == (0, [good["ate_m"]] * 2)
    assert first.stat().st_mtime_ns == written_at
    page = (out / "report.html").read_text()
    assert "=&lt;b&gt;$x^$" in page and "<b>" not in page
    assert 'alt="drive: trajectories"' in page and 'alt="drive: error"' in page
    assert 'href="drive/huber_0.05/report.html"' in page

    printed, remarks = capsys.readouterr()
    assert printed.count("replaces the last one") == 1
    assert remarks.count(f"drive, {late.name}: {stored['notes'][-1]}") == 1
    assert compare(out, *arguments, "--set", "max_range=50") == (1, rows)
    assert "max_range was 100.0 and is now 50.0" in capsys.readouterr().err


def test_a_sweep_runs_each_combination_on_a_part(bag, tmp_path):
    sweeps = ["--sweep", "kernel_scale=0.05,1", "--sweep", "sensor_origin=0,0,0;0,0,0"]
    arguments = [bag, "--set", "kernel=cauchy", *sweeps, "--first", 8, "--last", 10, "--jobs", 1]
    code, rows = compare(tmp_path, *arguments)
    assert code == 0 and [(row["kernel"], row["swept"]) for row in rows] == [
        ("cauchy", f"kernel_scale={scale} sensor_origin=0,0,0") for scale in (0.05, 1)
    ]
    for scale in (0.05, 1):
        folder = tmp_path / f"drive/cauchy+kernel_scale_{scale}+sensor_origin_0_0_0"
        seconds, alpha, c = results.read_alpha_and_c(folder)
        assert seconds == pytest.approx([0, 0.1, 0.2], abs=1e-3)
        assert c[1:].tolist() == [scale] * 2 and np.isnan([alpha[0], c[0]]).all()
    assert 'alt="drive: α and c"' in (tmp_path / "report.html").read_text()
    assert compare(tmp_path, *arguments, "--last", 11) == (1, rows)


def test_an_interrupted_call_gives_its_table_and_loses_nothing(tmp_path, signal_at):
    earlier = tmp_path / "first/l2/metrics.json"
    earlier.parent.mkdir(parents=True)
    earlier.touch()
    signal_at("No such file", signal.SIGTERM)
    options = ["--kernels", "l2", "--jobs", 1, "--overwrite"]
    code, rows = compare(tmp_path, "gone/first", "gone/second", *options)
    assert (code, [row["result"] for row in rows]) == (130, ["failed", "not_run"])
    assert earlier.exists()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--kernels", ","], "no kernel"),
        (["--kernels", "huber:wide"], "name:scale"),
        (["--sweep", "effort"], "KEY=A,B,C"),
        (["--sweep", "efort=1,2"], "did you mean 'effort'"),
        (["--sweep", "effort=1,99"], "must lie between"),
        (["--sweep", "min_range=1,200"], "below max_range"),
        (["--sweep", "publish_tf=true,false"], "the node's alone"),
        (["--sweep", "kernel_scale=1,2", "--kernels", "huber:3"], "without a scale"),
        (["--jobs", "0"], "at least 1"),
        (["--out", "drive/l2/poses_tum.txt"], "is a file"),
        (["--out", "drive/l2"], "holds earlier results"),
        (["--out", ".", "--overwrite", "--reference", "drive/l2/poses_tum.txt"], "the input"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(bag, tmp_path, capsys, options, cause):
    (tmp_path / "drive/l2").mkdir(parents=True)
    (tmp_path / "drive/l2/poses_tum.txt").touch()
    assert main(["compare", str(bag), *options]) == 1
    printed, remarks = capsys.readouterr()
    assert not printed and cause in remarks


class Fatal:
    """Ends the process that receives it."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_process_that_dies_takes_only_its_own_run(tmp_path):
    outcomes = dict(run_locally([Fatal(), Job(tmp_path)], processes=1))
    assert "died with exit code 9" in outcomes[0]
    assert "does not hold a bag" in outcomes[1]


def test_on_a_dask_cluster(bag, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        local_directory=str(tmp_path / "dask"),
    ) as cluster:
        arguments = ["--kernels", "absent,l2", "--scheduler", cluster.scheduler_address]
        code, rows = compare(tmp_path, bag, *arguments)
    assert (code, [row["result"] for row in rows]) == (1, ["failed", "complete"])
    assert "absent" in rows[0]["failure"]
    assert "<dt>Kernel</dt><dd>l2</dd>" in (tmp_path / "drive/l2/report.html").read_text()
