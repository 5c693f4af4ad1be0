"""Maps written and read back, and scans in tables, arrays and LAS files."""

import resource
import signal
import subprocess
import sys

import laspy
import numpy as np
import pytest
import trimesh
from pypcd4 import PointCloud
from recorded import room_sweep

from adaptive_odom.io.cloud_file import (
    CLOUD_SUFFIXES,
    blocks,
    caveat_of,
    check_cloud_path,
    read_cloud,
    read_cloud_blocks,
    write_cloud,
    write_cloud_blocks,
)
from adaptive_odom.io.recording import open_recording

POINTS, TIMES, RINGS = room_sweep(400)
SHARES = np.random.default_rng(0).random(len(POINTS)).astype("f4")
ROWS = np.column_stack([POINTS, SHARES, TIMES])
UTM = np.array([456_000.0, 5_429_000.0, 110.0])


@pytest.mark.parametrize("suffix", CLOUD_SUFFIXES)
@pytest.mark.parametrize("points", [POINTS, POINTS + UTM, POINTS[:0]], ids=["near", "UTM", "empty"])
def test_a_map_reads_back(tmp_path, suffix, points):
    write_cloud(tmp_path / f"map{suffix}", points, SHARES[: len(points)])
    cloud = read_cloud(tmp_path / f"map{suffix}")
    np.testing.assert_allclose(cloud.points, points, rtol=0, atol=0.00051)
    if len(points):
        np.testing.assert_array_equal(cloud.intensities, SHARES)


def test_other_libraries_read_the_maps(tmp_path):
    for suffix in (".pcd", ".ply", ".laz"):
        parts = [(POINTS[:0], SHARES[:0]), (POINTS[:9], SHARES[:9]), (POINTS[9:], SHARES[9:])]
        write_cloud_blocks(tmp_path / f"map{suffix}", parts, len(POINTS), has_intensity=True)
    np.testing.assert_array_equal(PointCloud.from_path(tmp_path / "map.pcd").numpy(), ROWS[:, :4])
    np.testing.assert_array_equal(trimesh.load(tmp_path / "map.ply").vertices, POINTS)
    survey = laspy.read(tmp_path / "map.laz")
    np.testing.assert_allclose(survey.xyz, POINTS, atol=0.00051)
    np.testing.assert_allclose(survey.intensity, SHARES * 65535, atol=0.51)


@pytest.mark.parametrize("suffix", [".las", ".laz"])
def test_las_files_have_the_wkt_bit_that_their_point_format_requires(tmp_path, suffix):
    write_cloud(tmp_path / f"map{suffix}", POINTS)
    header = (tmp_path / f"map{suffix}").read_bytes()
    assert header[104] & 0x3F == 6 and header[6] & 0b10000


@pytest.mark.parametrize("suffix", CLOUD_SUFFIXES)
def test_a_map_that_old_pcl_cannot_load_has_a_caveat(tmp_path, suffix):
    write_cloud(path := tmp_path / f"map{suffix}", POINTS)
    assert caveat_of(path) == ""
    write_cloud(path, POINTS + UTM)
    assert ("PCL up to 1.14" in caveat_of(path)) == (suffix in (".pcd", ".ply"))


def test_a_damaged_laz_file_gives_a_message_or_points(tmp_path):
    write_cloud(path := tmp_path / "map.laz", POINTS, SHARES)
    whole, causes = path.read_bytes(), []
    start = int.from_bytes(whole[96:100], "little")
    for place in [*range(start - 52, start + 8), *range(len(whole) - 16, len(whole))]:
        for byte in (b"\0", b"\x7f"):
            path.write_bytes(whole[:place] + byte + whole[place + 1 :])
            try:
                read_cloud(path)
            except ValueError as error:
                causes.append(str(error))
    assert any("its compressed points are damaged" in cause for cause in causes)


@pytest.mark.parametrize("suffix", [*CLOUD_SUFFIXES, ".xyz", ".ascii.ply"])
def test_a_map_in_blocks_is_the_whole_map(tmp_path, monkeypatch, suffix):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 2000)
    path = tmp_path / f"map{suffix}"
    if suffix == ".xyz":
        np.savetxt(path, POINTS)
    elif suffix == ".ascii.ply":
        trimesh.PointCloud(POINTS).export(path, encoding="ascii")
    else:
        write_cloud(path, POINTS, SHARES)
    parts = [cloud.points for cloud in read_cloud_blocks(path)]
    np.testing.assert_array_equal(np.vstack(parts), read_cloud(path).points)
    if suffix.endswith((".pcd", ".ply")):
        assert len(parts) > 3
        path.write_bytes(path.read_bytes()[:-200].rpartition(b"\n")[0])
        with pytest.raises(ValueError, match="of its 400 points"):
            list(read_cloud_blocks(path))


@pytest.mark.parametrize("encoding", ["binary", "ascii"])
def test_the_vertices_of_a_mesh_are_read(tmp_path, encoding):
    box = trimesh.creation.box()
    box.export(tmp_path / "box.ply", encoding=encoding)
    np.testing.assert_array_equal(read_cloud(tmp_path / "box.ply").points, box.vertices)


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-16", "\r\n"), ("utf-8", "\r")])
def test_an_ascii_file_that_an_editor_saved(tmp_path, encoding, line_end):
    lines = ["FIELDS x y z", "SIZE 4 4 4", "TYPE F F F", "POINTS 1", "DATA ascii", "1 2 3.5"]
    (tmp_path / "a.pcd").write_bytes(line_end.join(lines).encode(encoding))
    assert read_cloud(tmp_path / "a.pcd").points.tolist() == [[1, 2, 3.5]]


def test_pcls_padding_and_arrays_are_passed_over(tmp_path):
    header = "FIELDS x y z _ intensity _ h\nSIZE 4 4 4 1 4 1 4\nTYPE F F F U F U F\n"
    header += "COUNT 1 1 1 4 1 12 2\nWIDTH 200\nHEIGHT 2\nDATA binary\n"
    rows = np.column_stack([POINTS, RINGS, SHARES, np.ones((400, 5))]).astype("f4")
    (tmp_path / "a.pcd").write_bytes(header.encode() + rows.tobytes())
    cloud = read_cloud(tmp_path / "a.pcd")
    np.testing.assert_array_equal(np.column_stack(cloud), ROWS[:, :4])


@pytest.mark.parametrize("name", ["map", "map.ply", "map.las"])
def test_a_pcd_file_opens_whatever_its_name(tmp_path, name):
    write_cloud(tmp_path / "saved", POINTS)
    np.testing.assert_array_equal(
        read_cloud((tmp_path / "saved").rename(tmp_path / name))[0], POINTS
    )
    with pytest.raises(ValueError, match=r"must end in one of \.pcd"):
        check_cloud_path("map.obj")


@pytest.mark.parametrize("suffix", CLOUD_SUFFIXES)
def test_a_full_disk_or_a_short_map_leaves_the_earlier_file(tmp_path, suffix):
    path = tmp_path / f"map{suffix}"
    write_cloud(path, POINTS[:10])
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OSError, match=path.name):
            write_cloud(path, np.random.default_rng(0).normal(0, 50, (20_000, 3)))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    with pytest.raises(ValueError, match="401 points were announced"):
        write_cloud_blocks(path, [(POINTS, None)], 401, has_intensity=False)
    assert list(tmp_path.iterdir()) == [path] and path.read_bytes() == before


def test_a_kill_leaves_the_earlier_file(tmp_path):
    write_cloud(tmp_path / "map.pcd", POINTS)
    program = """if True:
        import os, sys, numpy
        from adaptive_odom.io.cloud_file import write_cloud_blocks
        def blocks():
            yield numpy.ones((9000, 3)), None
            os.kill(os.getpid(), 9)
        write_cloud_blocks(sys.argv[1], blocks(), 18000, False)"""
    ended = subprocess.run([sys.executable, "-c", program, tmp_path / "map.pcd"], check=False)
    assert ended.returncode == -signal.SIGKILL
    np.testing.assert_array_equal(read_cloud(tmp_path / "map.pcd").points, POINTS)


def text(header, rows=ROWS, separator=" "):
    return lambda path: np.savetxt(path, rows, "%.7f", separator, header=header, comments="")


def las(path):
    header = laspy.LasHeader(point_format=1)
    header.scales = np.full(3, 1e-6)
    survey = laspy.LasData(header)
    survey.x, survey.y, survey.z, survey.gps_time = *POINTS.T.astype(float), TIMES
    survey.write(path)


WRITERS = {
    "bare.xyz": text(""),
    "bare.csv": text("", separator=","),
    "time first.txt": text("", np.roll(ROWS, 1, axis=1)),
    "counted.pts": text("400"),
    "CloudCompare.asc": text("//X Y Z Scalar_Intensity scalar_Time"),
    "named.csv": text("Time [s];Intensity;z;y;x", ROWS[:, ::-1], ";"),
    "mm.csv": text("x (mm),y (mm),z (mm),reflectivity,t", ROWS * [1e3, 1e3, 1e3, 1, 1], ","),
    "ParaView.csv": text('"Points:0","Points:1","Points:2","intensity","timestamp"', ROWS, ","),
    "rows.npy": lambda path: np.save(path, ROWS),
    "columns.npy": lambda path: np.save(path, ROWS.T.astype(">f4")),
    "organised.npy": lambda path: np.save(path, ROWS.reshape(4, 100, 5)),
    "records.npy": lambda path: np.save(path, np.rec.fromarrays(ROWS.T, names="X,Y,Z,i,t")),
    "survey.las": las,
    "survey.laz": las,
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_points_intensities_and_times(tmp_path, name):
    for number in (9, 10):
        WRITERS[name](tmp_path / f"{number}_{name}")
    (tmp_path / "times.txt").write_text("0\n0.1\n")
    (tmp_path / "notes_2.txt").write_text("A sunny day")
    recording = open_recording(tmp_path)
    assert recording.scan_count == 2
    for scan in recording:
        np.testing.assert_allclose(scan.points, POINTS, atol=2e-6)
        np.testing.assert_allclose(scan.point_times, TIMES, atol=1e-6)
        np.testing.assert_allclose(scan.intensities, SHARES * ("survey" not in name), atol=1e-6)
    assert recording.warnings == []


AHEAD = POINTS[:, 0] > 0
SHUFFLED = np.random.default_rng(0).permutation(len(POINTS))


@pytest.mark.parametrize("rows", [np.s_[:], AHEAD, SHUFFLED], ids=["all", "ahead", "shuffled"])
@pytest.mark.parametrize(
    "layout", ["IP", "TP", "TIP", "ITP", "IPT", "PI", "PT", "PIT", "PV", "P0"], ids=str
)
def test_x_is_found_among_unnamed_columns_that_have_the_size_of_lengths(tmp_path, layout, rows):
    """Points, Intensities up to 255, Times in ms, radial Velocities and zeros."""
    columns = {
        "P": POINTS,
        "I": SHARES * 255,
        "T": TIMES * 1e3,
        "V": SHARES * 9 - 4,
        "0": 0 * TIMES,
    }
    np.savetxt(tmp_path / "0.xyz", np.column_stack([columns[c] for c in layout])[rows])
    (scan,) = open_recording(tmp_path / "0.xyz")
    np.testing.assert_allclose(scan.points, POINTS[rows], atol=1e-6)


def test_unnamed_columns_that_stay_in_doubt_are_refused(tmp_path):
    np.savetxt(tmp_path / "0.xyz", np.random.default_rng(0).uniform([0, -9, -9, -9], 9, (400, 4)))
    with pytest.raises(ValueError, match="do not show whether column 1 is x"):
        read_cloud(tmp_path / "0.xyz")


def test_labels_and_poses_are_not_taken_for_scans(tmp_path):
    for folder, suffix in (("lidar", ".npy"), ("poses", ".txt"), ("labels", ".npy")):
        (tmp_path / folder).mkdir()
        for number in range(2):
            WRITERS["rows.npy" if suffix == ".npy" else "bare.xyz"](
                tmp_path / folder / f"{number}{suffix}"
            )
    write_cloud(tmp_path / "overview.ply", POINTS[:5])
    assert [len(scan.points) for scan in open_recording(tmp_path)] == [400, 400]


def test_a_missed_return_may_be_nan_and_a_word_is_refused(tmp_path):
    (tmp_path / "0.xyz").write_text("nan nan nan\n1 2 3\n")
    (tmp_path / "1.xyz").write_text("1 2 3\n4 five 6\n")
    first, second = recording = open_recording(tmp_path)
    np.testing.assert_array_equal(first.points, [[np.nan] * 3, [1, 2, 3]])
    assert len(second.points) == 0 and "1.xyz: line 2: 'five' is not" in recording.warnings[0]
