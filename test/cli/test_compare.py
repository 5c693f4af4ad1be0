import csv
import json
import multiprocessing
import shutil
import threading
import time

import pytest

from adaptive_odom.cli.main import main
from adaptive_odom.evaluation.run import Job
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
    assert 'href="drive/huber_0.05/report.html"' in page

    assert capsys.readouterr().err.count(f"drive, {late.name}: {stored['notes'][-1]}") == 1
    assert compare(out, *arguments, "--set", "max_range=50") == (1, rows)
    assert "another max_range" in capsys.readouterr().err


def test_a_process_that_dies_takes_only_its_own_run(bag, tmp_path):
    def kill_the_first():
        while not (children := multiprocessing.active_children()):
            time.sleep(0.01)
        children[0].kill()

    threading.Thread(target=kill_the_first, daemon=True).start()
    outcomes = dict(run_locally([Job(bag), Job(tmp_path)], processes=1))
    assert "died" in outcomes[0]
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
        arguments = ["--kernels", "adaptive,absent,l2", "--scheduler", cluster.scheduler_address]
        code, rows = compare(tmp_path, bag, *arguments)
    assert (code, [row["result"] for row in rows]) == (1, ["complete", "failed", "complete"])
    assert "absent" in rows[1]["failure"]
    assert rows[0]["ate_m"] != rows[2]["ate_m"]
    assert (tmp_path / "drive/l2/report.html").exists()
