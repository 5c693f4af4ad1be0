"""The rows of .bin scans: found from the bytes, named in bin_format, or refused."""

import numpy as np
import pytest
from recorded import room_sweep

from adaptive_odom.config import Config
from adaptive_odom.io.recording import open_recording

POINTS, TIMES, RINGS = room_sweep(2400)  # a count that many wrong widths divide as well
RNG = np.random.default_rng(0)
SHARES, COUNTS = RNG.random(len(POINTS)), RNG.integers(0, 256, len(POINTS))
NORMALS = POINTS / np.linalg.norm(POINTS, axis=1, keepdims=True)
ZEROS = np.zeros(len(POINTS))


def rows(*more, kind="f4"):
    return np.column_stack([POINTS, *more]).astype(kind)


def packed(*more):
    return np.rec.fromarrays([*POINTS.T, *(column.astype(kind) for column, kind in more)])


LAYOUTS = {  # the rows, and the intensities and times in them
    "xyz": (rows(), None, None),
    "KITTI": (rows(SHARES), SHARES, None),
    "no reflectance": (rows(ZEROS), ZEROS, None),
    "time alone": (rows(TIMES), None, TIMES),
    "nuScenes": (rows(COUNTS, RINGS), COUNTS, None),
    "laser by laser": (rows(COUNTS, np.sort(RINGS * 4)), COUNTS, None),
    "degrees of azimuth": (rows(COUNTS, TIMES * 3600), COUNTS, None),
    "five with time": (rows(SHARES, TIMES), SHARES, TIMES),
    "five with ms": (rows(SHARES, TIMES * 1e3), SHARES, TIMES),
    "Boreas": (rows(SHARES, RINGS, TIMES - 0.05), SHARES, TIMES - 0.05),
    "normals": (rows(NORMALS), None, None),
    "colours": (rows(COUNTS, COUNTS[::-1], COUNTS), None, None),
    "eight": (rows(SHARES, NORMALS, ZEROS), SHARES, None),
    "doubles": (rows(kind="f8"), None, None),
    "doubles with dates": (rows(SHARES, TIMES + 1.7e9, kind="f8"), SHARES, TIMES),
    "Velodyne's": (packed((COUNTS, "f4"), (RINGS, "u2"), (TIMES, "f4")), COUNTS, TIMES),
    "Livox's": (packed(*[(RINGS, "u1")] * 3, (TIMES * 1e9, "u4")), None, TIMES),
}
AMBIGUOUS = {
    "by columns": rows(SHARES).T.copy(),
    "time first": np.column_stack([TIMES, POINTS]).astype("f4"),
    "ms first": np.column_stack([TIMES * 1e3, POINTS]).astype("f4"),
    "intensity first": np.column_stack([SHARES * 255, POINTS]).astype("f4"),
    "centimetres": (rows(SHARES) * 100).astype("i2"),
    "halves": rows(SHARES, kind="f2"),
    "big-endian": rows(SHARES, kind=">f4"),
    "noise": RNG.integers(0, 256, 48_000, "u1"),
    "all columns alike": RNG.uniform(-20, 20, (2400, 4)).astype("f4"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_rows_are_found_with_their_intensities_and_times(tmp_path, layout):
    content, intensities, times = LAYOUTS[layout]
    content.tofile(tmp_path / "0.bin")
    (scan,) = recording = open_recording(tmp_path)
    np.testing.assert_array_equal(scan.points, POINTS)
    if intensities is not None:
        np.testing.assert_allclose(scan.intensities, intensities, atol=1e-7)
    assert (scan.point_times is None) == (times is None) and recording.warnings == []
    if times is not None:
        np.testing.assert_allclose(scan.point_times, times, atol=1e-6)
    said = [note.split()[6] for note in recording.notes if "bin_format" in note]
    for text in said:  # what is said can be given back
        (again,) = open_recording(tmp_path, config=Config(bin_format=text))
        np.testing.assert_array_equal(again.points, POINTS)
    assert said or layout in ("KITTI", "no reflectance")


def test_times_are_found_in_shuffled_rows(tmp_path):
    order = np.random.default_rng(1).permutation(len(POINTS))
    rows(SHARES, TIMES)[order].tofile(tmp_path / "0.bin")
    (scan,) = open_recording(tmp_path)
    np.testing.assert_allclose(scan.point_times, TIMES[order], atol=1e-6)


@pytest.mark.parametrize("layout", AMBIGUOUS)
def test_rows_in_doubt_are_refused(tmp_path, layout):
    AMBIGUOUS[layout].tofile(tmp_path / "0.bin")
    with pytest.raises(ValueError, match="set bin_format"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("layout", "text"),
    [
        ("time first", "time,x,y,z"),
        ("centimetres", "x:int16*0.01, y, z, _"),
        ("halves", "X:float16 Y Z intensity"),
        ("big-endian", "x:>f4,y,z,_"),
    ],
)
def test_bin_format_names_the_rows(tmp_path, layout, text):
    AMBIGUOUS[layout].tofile(tmp_path / "0.bin")
    (scan,) = open_recording(tmp_path, config=Config(bin_format=text))
    np.testing.assert_allclose(scan.points, POINTS, atol=0.0101)


@pytest.mark.parametrize("text", ["x,y", "x,y,z:real", "x,y,z,x", "5"])
def test_a_bad_bin_format_is_explained(tmp_path, text):
    rows().tofile(tmp_path / "0.bin")
    with pytest.raises(ValueError, match=r"bin_format.*as in x,y,z,intensity"):
        open_recording(tmp_path, config=Config(bin_format=text))


@pytest.mark.parametrize("name", ["six_floats", "doubles", "uint16", "absolute_point_times"])
def test_real_scans_are_the_same_in_every_layout(data_dir, name):
    folder = data_dir / "formats/misread"
    pairs = zip(
        open_recording(folder / name), open_recording(folder / "times_in_names"), strict=False
    )
    for scan, expected in pairs:
        np.testing.assert_allclose(scan.points, expected.points, atol=0.005)
        assert name == "doubles" or abs(scan.stamp_ns - expected.stamp_ns) < 1e6
        assert (scan.point_times is None) == (name in ("doubles", "uint16"))
