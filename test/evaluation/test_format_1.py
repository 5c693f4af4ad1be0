"""format_1/ was written by the first release. Never regenerate it: users have such folders."""

import json
import shutil
from pathlib import Path

import pytest

from adaptive_odom.evaluation import comparison, results
from adaptive_odom.evaluation.job import Job
from adaptive_odom.evaluation.report import comparison_page
from adaptive_odom.evaluation.run import Run
from adaptive_odom.evaluation.wording import describe, verdict
from adaptive_odom.io.bag.writer import write_bag
from adaptive_odom.io.settings_file import read_settings
from adaptive_odom.node_config import NodeConfig
from adaptive_odom.simulation import simulate

STORED = Path(__file__).with_name("format_1")
DATA = Path("/recordings/drive")  # out of sight, as on a cluster


def stored_config():
    return NodeConfig(**read_settings(STORED / "config.yaml", NodeConfig, pytest.fail))


def keys(document, prefix=""):
    if not isinstance(document, dict) or prefix.endswith("stage_means"):  # stages may change
        return {prefix}
    return {key for name, value in document.items() for key in keys(value, f"{prefix}.{name}")}


def test_a_stored_result_is_taken_up_and_reported(tmp_path):
    (entry,) = entries = comparison.plan(Job(DATA, stored_config()), [DATA], ["adaptive"], tmp_path)
    shutil.copytree(STORED, entry.folder)
    comparison.resume(entries)
    assert verdict(entry.metrics) == "Kept track over 3 scans."
    ate = dict(describe(entry.metrics))["ATE"].removesuffix(" m")
    assert f"<td>{ate}</td>" in comparison_page.as_page(entries)


def test_a_run_that_was_mostly_degenerate_is_not_said_to_have_kept_track():
    run = json.loads((STORED / "metrics.json").read_text())
    run["tracking"]["degenerate"] = 2
    assert verdict(run).startswith("Unsure of the motion on most of 3 scans.")


def test_a_stored_result_that_has_lost_its_poses_is_run_again(tmp_path):
    (entry,) = entries = comparison.plan(Job(DATA, stored_config()), [DATA], ["adaptive"], tmp_path)
    shutil.copytree(STORED, entry.folder, ignore=shutil.ignore_patterns("poses_*"))
    comparison.resume(entries)
    assert entry.metrics is None


def test_replacing_one_stored_result_outdates_the_others(tmp_path):
    def runner(jobs):
        yield 0, {file.name: file.read_bytes() for file in STORED.iterdir()}

    entries = comparison.plan(Job(DATA), [DATA], ["l2", "huber"], tmp_path)
    for entry in entries:
        shutil.copytree(STORED, entry.folder)
    assert next(comparison.complete(entries, runner)).metrics
    assert [(entry.folder / "metrics.json").exists() for entry in entries] == [True, False]
    assert (entries[1].folder / "metrics.outdated.json").exists()


def test_a_new_result_has_every_stored_key_and_column(tmp_path):
    write_bag(tmp_path / "drive", simulate("street", scans=3))
    Run(Job(tmp_path / "drive", stored_config())).execute(tmp_path)
    old, new = (json.loads((folder / "metrics.json").read_text()) for folder in (STORED, tmp_path))
    assert keys(old) <= keys(new)
    old, new = ((folder / "scans.csv").read_text().splitlines()[0] for folder in (STORED, tmp_path))
    assert new.startswith(old)


@pytest.mark.parametrize(
    ("text", "cause"), [('{"format_version": 2}', "format version 2"), ("[]", "not a metrics file")]
)
def test_another_format_is_refused(tmp_path, text, cause):
    (tmp_path / "metrics.json").write_text(text)
    with pytest.raises(ValueError, match=cause):
        results.read_metrics(tmp_path / "metrics.json")
