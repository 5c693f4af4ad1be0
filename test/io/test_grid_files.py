import errno
import os
import signal
from dataclasses import replace

import numpy as np
import pytest
import yaml
from failures import disk_full_at, killed_at
from PIL import Image

from adaptive_odom.io.atomic import replacing
from adaptive_odom.io.earlier import keep_earlier
from adaptive_odom.io.grid_file import Grid, grid_files, read_grids, write_grids

CELLS = np.array([[0, 100, -1], [0, 0, 100]], np.int8)
GRID = Grid(CELLS, 0.05, (-1.25, 500000.05), floor_height=0.0)
STOREYS = [replace(GRID, floor_height=height) for height in (0.0, -3.0, 3.0, 6.0)]
LARGER = [replace(grid, cells=np.tile(CELLS, (40, 40)), origin=(7.0, 8.0)) for grid in STOREYS]
FOREIGN = """image: {image}
mode: {mode}
resolution: 5e-2
origin: [-10, 2.5, 0.5]
negate: {negate}
occupied_thresh: 0.65
free_thresh: 0.25
"""


def facts(grid):
    return grid.cells.tolist(), grid.resolution, grid.origin, grid.yaw, grid.floor_height, grid.up


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


def foreign(folder, image="site.pgm", mode="trinary", negate=0):
    path = folder / "site.yaml"
    path.write_text(FOREIGN.format(image=image, mode=mode, negate=negate))
    return path


@pytest.mark.parametrize("stem", ["grid", "yes", "hall #2: süd", "a.b"])
def test_the_files_are_what_the_map_server_expects(tmp_path, stem):
    (path,) = write_grids(tmp_path / f"{stem}.yaml", [GRID])
    entries = yaml.safe_load(path.read_bytes())
    assert sorted(contents(tmp_path)) == [f"{stem}.pgm", f"{stem}.yaml"]
    assert (entries["mode"], entries["negate"], entries["resolution"]) == ("trinary", 0, 0.05)
    assert entries["origin"] == [-1.25, 500000.05, 0]
    with Image.open(tmp_path / entries["image"]) as image:
        # The server works in float32 and turns the image over, so that its first row is the lowest.
        occupancy = 1 - np.asarray(image, np.float32)[::-1] / np.float32(255)
    assert ((occupancy <= entries["free_thresh"]) == (CELLS == 0)).all()
    assert ((occupancy >= entries["occupied_thresh"]) == (CELLS == 100)).all()


def test_storeys_are_named_from_the_first_and_read_back(tmp_path):
    grids = [replace(grid, up=(0.0, 0.6, 0.8)) for grid in STOREYS]
    paths = write_grids(tmp_path / "a.yaml", grids)
    assert [path.stem for path in paths] == ["a", "a_down1", "a_up1", "a_up2"]
    assert list(map(facts, read_grids(paths[0]))) == list(map(facts, grids))
    assert sorted(grid_files(paths[0])) == sorted(tmp_path.iterdir())
    write_grids(paths[0], [GRID])
    assert len(read_grids(paths[0])) == 1 and sorted(contents(tmp_path)) == ["a.pgm", "a.yaml"]


@pytest.mark.parametrize(
    ("image", "mode", "negate", "expected"),
    [
        ("site.pgm", "trinary", 0, [100, 100, -1, 0, 0]),
        ("site.png", "trinary", "true", [0, -1, -1, 100, 100]),
        ("site.bmp", "Scale", 0, [100, 100, 62, 0, 0]),
        ("site.pgm", "raw", 0, [0, 70, -1, -1, -1]),
    ],
)
def test_grids_of_other_tools_are_read(tmp_path, image, mode, negate, expected):
    Image.fromarray(np.array([[0, 70, 128, 205, 254]], np.uint8)).save(tmp_path / image)
    (grid,) = read_grids(foreign(tmp_path, image, mode, negate))
    assert facts(grid)[:5] == ([expected], 0.05, (-10, 2.5), 0.5, None)


def test_comments_transparency_and_an_editors_encoding_are_understood(tmp_path):
    (tmp_path / "site.pgm").write_bytes(b"P5\n# CREATOR: GIMP\n2 1\n255\n\x0a\xfe")
    path = foreign(tmp_path)
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode("utf-16"))
    assert read_grids(path)[0].cells.tolist() == [[100, 0]]
    Image.fromarray(np.array([[[0, 0, 0, 0], [0, 0, 0, 255]]], np.uint8)).save(tmp_path / "a.png")
    assert read_grids(foreign(tmp_path, tmp_path / "a.png"))[0].cells.tolist() == [[-1, 100]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("resolution: 5e-2", "", "has no 'resolution'"),
        ("5e-2", "0,05", "'resolution' must be a number"),
        ("5e-2", "0", "more than 0"),
        (", 0.5]", "]", "a list of 3 numbers"),
        ("trinary", "binary", "trinary, scale or raw"),
        ("image:", "picture:", "no 'image"),
        ("]", "", "not valid YAML"),
        ("mode:", "adaptive_odom: {version: 2}\nmode:", "newer adaptive_odom"),
        ("site.pgm", "short.pgm", "cut short"),
        ("site.pgm", "site.yaml", "cannot be read as an image"),
    ],
)
def test_a_bad_grid_is_refused_with_the_cause(tmp_path, old, new, message):
    (tmp_path / "site.pgm").write_bytes(b"P5 1 1 255 \0")
    (tmp_path / "short.pgm").write_bytes(b"P5 9 9 255 \0")
    path = foreign(tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(ValueError, match=message):
        read_grids(path)


def test_a_full_disk_changes_no_file(tmp_path):
    write_grids(tmp_path / "a.yaml", STOREYS)
    before = contents(tmp_path)
    for full in range(len(STOREYS)):
        grids = [*STOREYS[:full], LARGER[full], *STOREYS[full + 1 :]]
        with disk_full_at(1000), pytest.raises(OSError) as refusal:
            write_grids(tmp_path / "a.yaml", grids)
        assert refusal.value.errno == errno.EFBIG and contents(tmp_path) == before


def test_wherever_a_kill_falls_each_image_belongs_to_its_yaml(tmp_path):
    path, versions = tmp_path / "a.yaml", [STOREYS[:2], LARGER[:2]]
    write_grids(path, versions[0])
    # Each kill leaves the files that the next save starts from.
    for step in [3, 3, 2, *range(8)]:
        versions.reverse()
        assert killed_at("os.rename", step, write_grids, path, versions[0]) == -signal.SIGKILL
        for grid, *either in zip(read_grids(path), *versions, strict=True):
            assert facts(grid) in map(facts, either)
    write_grids(path, versions[0])
    assert sorted(contents(tmp_path)) == ["a.pgm", "a.yaml", "a_down1.pgm", "a_down1.yaml"]


def test_a_save_beside_another_leaves_that_one_its_file(tmp_path):
    with replacing(tmp_path / "map.pcd") as file:
        file.write(bytes(10**5))
        write_grids(tmp_path / "a.yaml", [GRID])
    assert (tmp_path / "map.pcd").stat().st_size == 10**5


def test_an_earlier_map_is_kept_under_its_date(tmp_path):
    path = tmp_path / "map.pcd"
    assert keep_earlier(path) is None
    path.write_bytes(b"yesterday")
    os.utime(path, (1e9, 1e9))
    with disk_full_at(0):
        first, second = keep_earlier(path), keep_earlier(path)
    assert first != second and first.name.startswith("map.2001-09-") and first.suffix == ".pcd"
    assert set(contents(tmp_path).values()) == {b"yesterday"}


def test_an_earlier_grid_is_kept_with_its_images_and_storeys(tmp_path):
    path = tmp_path / "a.yaml"
    write_grids(path, STOREYS)
    kept = keep_earlier(path)
    write_grids(path, LARGER)
    assert list(map(facts, read_grids(kept))) == list(map(facts, STOREYS))


def test_a_yaml_file_that_is_no_grid_is_kept_as_it_is(tmp_path):
    (tmp_path / "a.yaml").write_text("# notes\nmax_range: 5\n")
    assert keep_earlier(tmp_path / "a.yaml").read_text() == "# notes\nmax_range: 5\n"
