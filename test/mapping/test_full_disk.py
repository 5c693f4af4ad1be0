"""Saving onto a file system that really fills up: a small tmpfs, in a namespace of its own."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from adaptive_odom import Status
from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.io.grid_file import read_grids
from adaptive_odom.mapping import Mapper, PosedScan

PAGE = 4096


def on_a_small_disk(folder, *command):
    script = 'mount -t tmpfs -o size=2m none "$0" && exec "$@"'
    return subprocess.run(
        ["unshare", "-rm", "sh", "-c", script, folder, *command], capture_output=True, text=True
    )


def test_however_little_room_is_left_the_earlier_files_stay_whole(tmp_path):
    if not shutil.which("unshare") or on_a_small_disk(tmp_path, "true").returncode:
        pytest.skip("this user may not mount a tmpfs")
    result = on_a_small_disk(tmp_path, sys.executable, __file__, tmp_path)
    assert result.returncode == 0, result.stderr


def round_room(number, radius):
    angles = np.linspace(0, 2 * np.pi, 2000)
    points = radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return PosedScan(number * 10**9, np.eye(4), Status.OK, points)


def refusals_until_it_fits(folder, save):
    """Each try has two pages more than the last."""
    before, filler = {file: file.read_bytes() for file in folder.iterdir()}, folder / "filler"
    filler.write_bytes(bytes(shutil.disk_usage(folder).free))
    for refusals in range(200):
        try:
            save()
        except OSError as error:
            assert error.errno == errno.ENOSPC and str(folder) in str(error)
            assert {f: f.read_bytes() for f in folder.iterdir() if f != filler} == before
            os.truncate(filler, filler.stat().st_size - 2 * PAGE)
        else:
            filler.unlink()
            return refusals
    raise AssertionError("it never fitted")


if __name__ == "__main__":
    disk = Path(sys.argv[1])
    with Mapper(loops=False, grid=True, scratch=disk) as mapper:
        mapper.add(round_room(0, 3.0))
        count = mapper.save(disk / "map.pcd")
        mapper.save_grid(disk / "map.yaml")
        mapper.add(round_room(1, 5.0))
        assert refusals_until_it_fits(disk, lambda: mapper.save(disk / "map.pcd")) > 3
        assert refusals_until_it_fits(disk, lambda: mapper.save_grid(disk / "map.yaml")) > 3
    assert len(read_cloud(disk / "map.pcd").points) > count
    assert read_grids(disk / "map.yaml")[0].size[0] > 9.9
