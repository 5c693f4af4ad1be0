import functools
import os
import signal
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from failures import disk_full_at, killed_at
from grid_sites import LASER, along, room, scanned
from point_worlds import distances, drive, path, yard
from scipy.spatial import cKDTree

from adaptive_odom import Status
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.io.grid_file import read_grids
from adaptive_odom.mapping import Mapper
from adaptive_odom.mapping.journal import journal_path
from adaptive_odom.mapping.recovery import abandoned_journals, recover


@functools.cache
def scans():
    plain = scanned(room(-6, 30, -4, 4), along((-4, 0, 0.2), (8, 0, 0.2)), LASER)
    return [replace(scan, intensities=np.full(len(scan.points), 7.0)) for scan in plain]


def journalled(folder, scans, idle=True, **keywords):
    """A mapper that is still open, and has made a checkpoint after every eighth scan."""
    keywords = {"loops": False, "grid": True, **keywords}
    mapper = Mapper(journal=journal_path(folder / "map.pcd"), **keywords)
    for number, scan in enumerate(scans):
        mapper.add(scan)
        if number % 8 == 7:
            mapper.checkpoint()
    for _ in range(2 * idle):
        mapper.checkpoint()
    return mapper


def left_behind(folder):
    journalled(folder, scans()).close()
    return journal_path(folder / "map.pcd")


def gaps(points, others):
    return cKDTree(others).query(points)[0]


def test_after_a_kill_the_map_and_the_grid_are_recovered(tmp_path):
    def killed_while_saving(folder):
        journalled(folder, scans()).save(folder / "map.pcd")

    with closing(journalled(tmp_path, scans())) as mapper:
        mapper.save(tmp_path / "map.pcd")
        (expected,) = mapper.grids()
        mapper.close(discard_journal=True)
    earlier = (tmp_path / "map.pcd").read_bytes()
    assert abandoned_journals(tmp_path) == []
    assert killed_at("os.rename", 0, killed_while_saving, tmp_path) == -signal.SIGKILL

    cloud, grid = recover(*abandoned_journals(tmp_path))
    assert (cloud.name, grid.name) == ("map.recovered.pcd", "map.recovered.yaml")
    assert cloud.read_bytes() == earlier == (tmp_path / "map.pcd").read_bytes()
    assert np.array_equal(read_grids(grid)[0].cells, expected.cells)
    assert abandoned_journals(tmp_path) == []
    assert recover(left_behind(tmp_path))[0].name == "map.recovered2.pcd"


def test_a_kill_on_the_way_loses_only_the_last_seconds(tmp_path):
    def killed():
        mapper = journalled(tmp_path, scans(), idle=False)
        os.kill(os.getpid(), signal.SIGKILL)
        mapper.close()

    assert killed_at("", 0, killed) == -signal.SIGKILL
    points = read_cloud(recover(*abandoned_journals(tmp_path))[0]).points
    assert 25 + scans()[-16].position[0] < points[:, 0].max()


def test_the_recovered_map_has_its_loops_closed_and_its_pieces_apart(tmp_path):
    truth = path((0, 0), (40, 0), (40, 40), (0, 40), (0, 0), (20, 0), step=2)
    looped, lost = drive(yard(), truth, drift=0.0003), drive(yard(1), truth[:8])
    with closing(journalled(tmp_path, [*looped, *lost], loops=True, grid=False)) as mapper:
        mapper.finish()
        mapper.checkpoint()
        mapper.save(tmp_path / "map.pcd")
        assert distances(mapper.corrections()[len(looped) - 1], np.eye(4)) > 0.2
    whole, apart = recover(*abandoned_journals(tmp_path))
    saved, recovered = (read_cloud(name).points for name in (tmp_path / "map.pcd", whole))
    assert np.quantile(gaps(recovered[::20], saved), 0.99) < 0.02 and len(recovered) > 0.99 * len(
        saved
    )
    assert apart.name == "map.recovered.apart1.pcd" and len(read_cloud(apart).points) > 5000


def test_a_recovered_extension_holds_the_old_map_and_its_grid(tmp_path):
    old, first, second = tmp_path / "old.pcd", path((0, 0), (16, 0)), path((4, 0), (4, 30))
    with Mapper(loops=False, grid=True) as mapper:
        for scan in drive(yard(), first):
            mapper.add(scan)
        mapper.save(old)
        with Mapper(prior_map=old, grid=True) as without:
            assert "only this drive" in without.grid_notes[0]
        (earlier,) = read_grids(*mapper.save_grid(tmp_path / "old.yaml"))
    with journalled(
        tmp_path, drive(yard(), second, np.eye(4)), loops=True, prior_map=old
    ) as mapper:
        assert mapper.grid_notes == []
    data = journal_path(tmp_path / "map.pcd").read_bytes()
    cloud, grid = recover(*abandoned_journals(tmp_path))
    points, (later,) = read_cloud(cloud).points, read_grids(grid)
    assert gaps(read_cloud(old).points, points).max() < 0.09 and points[:, 1].max() > 45
    assert later.size[0] > earlier.size[0] - 1 and later.size[1] > earlier.size[1] + 20

    old.unlink()
    journal_path(tmp_path / "map.pcd").write_bytes(data)
    warnings = []
    assert recover(*abandoned_journals(tmp_path), warnings.append) and "is gone" in warnings[0]


def test_a_journal_that_is_cut_or_damaged_gives_what_is_whole(tmp_path):
    journal = left_behind(tmp_path)
    data, counts = journal.read_bytes(), []
    whole = read_cloud(recover(journal)[0]).points
    flipped = bytes(byte ^ 0xFF if place == 500 else byte for place, byte in enumerate(data))
    for damaged in [data[:0], data[:9], data[:30], data[:-1] + bytes(99), flipped, data + b"PART"]:
        journal.write_bytes(damaged)
        clouds = [read_cloud(name).points for name in recover(journal) if name.suffix == ".pcd"]
        assert all(gaps(points, whole).max() < 0.1 for points in clouds)
        counts.append(sum(map(len, clouds)))
    assert counts[:3] == [0, 0, 0] and min(counts[3:]) > 0.7 * len(whole) and counts[4] < counts[5]


def test_a_running_mappers_journal_is_left_alone(tmp_path):
    journal = journal_path(tmp_path / "map.pcd")
    (tmp_path / "system.journal").write_text("another program's")
    with journalled(tmp_path, scans()[:4]):
        assert abandoned_journals(tmp_path) == []
        with pytest.raises(ValueError, match="still running"):
            recover(journal)
        with pytest.raises(FileExistsError):
            Mapper(journal=journal)
    assert abandoned_journals(tmp_path) == [journal]


@pytest.mark.parametrize(
    ("old", "new", "message"), [(b"1\n", b"2\n", "newer"), (b"a", b"#", "not a")]
)
def test_a_journal_that_is_not_understood_is_kept(tmp_path, old, new, message):
    journal = left_behind(tmp_path)
    journal.write_bytes(journal.read_bytes().replace(old, new, 1))
    with pytest.raises(ValueError, match=message):
        recover(journal)
    assert list(tmp_path.iterdir()) == [journal]


def test_a_full_disk_loses_neither_the_journal_nor_what_it_holds(tmp_path):
    journal = journal_path(tmp_path / "map.pcd")
    with journalled(tmp_path, scans()[:20]) as mapper:
        with disk_full_at(journal.stat().st_size + 100), pytest.raises(OSError):
            for scan in scans()[20:]:
                mapper.add(scan)
        mapper.add(replace(scans()[-1], status=Status.OK))
        for _ in range(2):
            mapper.checkpoint()
    with disk_full_at(1000), pytest.raises(OSError):
        recover(journal)
    assert list(tmp_path.iterdir()) == [journal]
    points = read_cloud(recover(journal)[0]).points
    assert max(np.median(gaps(scans()[k].points, points)) for k in (0, 19, -1)) < 0.05
