"""What a crash, a power cut or a broken copy leaves of a bag."""

import re
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from mcap.writer import CompressionType
from recorded import assert_same_scans, clouds, random_scans, write_mcap, write_ros1, write_ros2

from adaptive_odom.io.recording import open_recording

SCANS = random_scans(40)
FILES = {
    "sqlite3": lambda at, m: write_ros2(at / "b", m) / "b.db3",
    "sqlite3, compressed": lambda at, m: write_ros2(at / "b", m, compression="FILE") / "b.db3.zstd",
    "mcap": lambda at, m: write_mcap(at / "b.mcap", m),
    "mcap, plain": lambda at, m: write_mcap(at / "b.mcap", m, compression=CompressionType.NONE),
    "mcap, no chunks": lambda at, m: write_mcap(at / "b.mcap", m, use_chunking=False),
    "ros1": lambda at, m: write_ros1(at / "b.bag", m),
    "ros1 bz2": lambda at, m: write_ros1(at / "b.bag", m, "BZ2"),
    "ros1 lz4": lambda at, m: write_ros1(at / "b.bag", m, "LZ4"),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_cut_file_gives_the_scans_up_to_the_cut_and_says_so(tmp_path, kind):
    file = FILES[kind](tmp_path, clouds(SCANS))
    whole = file.read_bytes()
    slack = 18 if kind == "sqlite3, compressed" else 6  # scans in a block or a chunk
    for share in np.random.default_rng(1).uniform(0.45, 0.999, 12):
        file.write_bytes(whole[: int(share * len(whole))])
        recording = open_recording(file)
        scans = list(recording)
        assert len(scans) >= share * len(SCANS) - slack
        assert_same_scans(scans, SCANS[: len(scans)])
        assert recording.cut_off
        assert [w for w in recording.warnings if "cut off" not in w] == []


@pytest.mark.parametrize("name", ["b.db3", "b.mcap", "b.bag", "b.mcap.zstd"])
@pytest.mark.parametrize("content", [b"", b"version https://git-lfs.github.com/spec/v1\n" * 9])
def test_a_file_that_is_no_bag_is_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(ValueError, match=re.escape(f"{name} cannot be read as a bag")):
        open_recording(tmp_path / name)


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("sqlite3", "malformed"), ("mcap, plain", "crc"), ("ros1", "no valid header")],
)
def test_blocks_that_never_reached_the_disk_read_as_zeros(tmp_path, kind, cause):
    file = FILES[kind](tmp_path, clouds(SCANS))
    whole = file.read_bytes()
    file.write_bytes(whole[: len(whole) // 2].ljust(len(whole), b"\0"))
    recording = open_recording(file)
    assert_same_scans(list(recording)[:15], SCANS[:15])
    assert recording.cut_off
    assert cause in recording.warnings[0]


def test_the_open_chunk_of_a_ros1_recorder_is_read(tmp_path):
    whole = write_ros1(tmp_path / "b.bag", clouds(SCANS[:2])).read_bytes()
    # Until it closes them, the recorder leaves the index position and the chunk's size at zero.
    data = bytearray(whole[: whole.rindex(b"op=\x04") - 8])
    index = data.index(b"index_pos=") + len(b"index_pos=")
    chunk = data.index(b"op=\x05") - 8
    size = chunk + 4 + int.from_bytes(data[chunk : chunk + 4], "little")
    data[index : index + 8], data[size : size + 4] = bytes(8), bytes(4)
    (tmp_path / "b.bag.active").write_bytes(data)
    recording = open_recording(tmp_path / "b.bag.active")
    assert_same_scans(recording, SCANS[:2])
    assert recording.cut_off


def test_messages_still_in_the_write_ahead_log_are_read(tmp_path):
    bag = write_ros2(tmp_path / "b", clouds(SCANS))
    (bag / "metadata.yaml").unlink()
    with closing(sqlite3.connect(bag / "b.db3", isolation_level=None)) as recorder:
        rows = recorder.execute("SELECT * FROM messages WHERE id > 10").fetchall()
        recorder.execute("DELETE FROM messages WHERE id > 10")
        recorder.execute("PRAGMA journal_mode = WAL")
        recorder.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        crashed = shutil.copytree(bag, tmp_path / "crashed")  # before closing empties the log
    recording = open_recording(crashed)
    assert_same_scans(recording, SCANS)
    assert "may have crashed" in recording.warnings[0]
