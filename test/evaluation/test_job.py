"""A stored result is taken up only while all that decided it stays the same."""

from dataclasses import replace

import pytest

from adaptive_odom.evaluation.job import Job
from adaptive_odom.node_config import NodeConfig


@pytest.fixture
def job(tmp_path):
    (tmp_path / "drive/velodyne").mkdir(parents=True)
    for name in ("drive/velodyne/0.bin", "drive/velodyne/1.bin", "drive/times.txt", "truth.txt"):
        (tmp_path / name).write_text("1111")
    return Job(tmp_path / "drive", reference=str(tmp_path / "truth.txt"))


def test_the_fingerprint_is_part_of_the_stored_format(job):
    assert job.described()["fingerprint"] == "ad1644c4"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("truth.txt", "1112"),
        ("drive/times.txt", "1112"),
        ("drive/poses.txt", "1111"),
        ("drive/velodyne/0.bin", "11"),
        ("drive/velodyne/1.bin", "1112"),
        ("drive/velodyne/2.bin", "1111"),
    ],
)
def test_a_changed_or_new_input_is_noticed(job, tmp_path, name, content):
    stored = job.described()
    (tmp_path / name).write_text(content)
    assert job.changes_since(stored) == ["the recording or its reference has changed"]


def test_only_what_decides_the_result_counts(job, tmp_path):
    stored = job.described()
    del stored["settings"]["min_range"]  # as if that setting came in a later release
    (tmp_path / "drive/notes.txt").write_text("sunny")
    assert replace(job, config=NodeConfig(threads=1, queue_size=9)).changes_since(stored) == []
    assert replace(job, config=NodeConfig(max_range=50), rate=5.0).changes_since(stored) == [
        "rate was None and is now 5.0",
        "max_range was 100.0 and is now 50.0",
    ]
