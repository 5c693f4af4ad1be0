"""Where the times of a folder's scans come from."""

import numpy as np
import pytest
from recorded import room_sweep

from adaptive_odom.io.folder.names import times_in_names
from adaptive_odom.io.recording import open_recording

POINTS, TIMES, _ = room_sweep(300)
SECOND = 1_583_836_591  # 2020-03-10 10:36:31 UTC
PARTS = [(SECOND, 882_000_000), (SECOND, 982_000_000), (SECOND + 1, 82_000_000)]
STAMPS = [seconds * 10**9 + fraction for seconds, fraction in PARTS]
NAMES = [
    lambda s, ns: f"cloud_{s}_{ns:09}",
    lambda s, ns: f"{s}_{ns}",
    lambda s, ns: f"{s}.{ns}",
    lambda s, ns: f"os1-{s}-{ns // 1000:06}-front",
    lambda s, ns: f"scan_{s}.{ns // 10**6:03}",
    lambda s, ns: f"{ns // 10**8:06}_{s}{ns:09}",
    lambda s, ns: f"n015-2018-07-24-11-22-45+0800__LIDAR_TOP__{s}{ns // 1000:06}.pcd",
    lambda s, ns: f"2020-03-10-10-36-{s - SECOND + 31}-{ns // 10**6:03}",
    lambda s, ns: f"lidar2_20200310T1036{s - SECOND + 31}.{ns // 1000:06}",
]


def folder_of(path, times=lambda number: TIMES):
    for number in range(3):
        np.save(
            path / f"{number}.npy", np.rec.fromarrays([*POINTS.T, times(number)], names="x,y,z,t")
        )
    return path


@pytest.mark.parametrize("name", NAMES, ids=[name(*PARTS[2]) for name in NAMES])
def test_times_inside_names(name):
    assert times_in_names([name(*parts) for parts in PARTS]).tolist() == STAMPS


def test_names_may_count_nanoseconds_from_the_sensors_start():
    assert times_in_names(["991587364520", "991687364520"]).tolist() == [991587364520, 991687364520]


@pytest.mark.parametrize(
    "pattern", ["{:010}", "scan_{}", "1583836591_{:06}", "v1.2_{}", "2020-03-10-10-36-31_{:04}"]
)
def test_a_counter_is_no_time(pattern):
    assert times_in_names([pattern.format(number) for number in range(12)]) is None


@pytest.mark.parametrize(
    ("text", "start", "warned"),
    [
        ("0\n100\n200", 0, "milliseconds"),
        ("5000000\n5100000\n5200000", 5, "microseconds"),
        ("1000000000000\n1000100000000\n1000200000000", 1000, "nanoseconds"),
        ("# the times of the scans in seconds\n0\n0.1\n0.2", 0, ""),
        ("time [ms]\n0\n100\n200", 0, ""),
        ("frame,stamp_us\n1,0\n2,100000\n3,200000", 0, ""),
        ("7 900000000\n8 0\n8 100000000", 7.9, ""),
        ("0 3.0\n1 3.1\n2 3.2", 3, ""),
        ("0,0\n0,1\n0,2", None, ""),
        ("1970-01-01T00:00:04.0Z\n1970-01-01T00:00:04.1Z\n1970-01-01T00:00:04.2Z", 4, ""),
    ],
)
def test_a_list_of_times_in_any_unit(tmp_path, text, start, warned):
    (folder_of(tmp_path) / "times.txt").write_text(text)
    if start is None:
        with pytest.raises(ValueError, match="written with a decimal point"):
            open_recording(tmp_path)
        return
    recording = open_recording(tmp_path)
    assert [scan.stamp for scan in recording] == pytest.approx([start, start + 0.1, start + 0.2])
    assert warned in "".join(recording.warnings) and len(recording.warnings) == bool(warned)


def test_slow_scans_stay_slow_if_the_unit_is_stated_or_they_are_dates(tmp_path):
    for text in ("time (s)\n0\n100\n200", "1700000000\n1700000100\n1700000200"):
        (folder_of(tmp_path) / "times.txt").write_text(text)
        assert np.diff([scan.stamp for scan in open_recording(tmp_path)]).tolist() == [100, 100]


@pytest.mark.parametrize(("start", "unit"), [(1.7e9, 1), (1.7e9, 1e9), (0, 1), (812.5, 1e6)])
def test_the_points_may_have_the_only_clock(tmp_path, start, unit):
    starts = start + np.array([0, 0.1, 0.5])
    folder_of(tmp_path, lambda number: (TIMES + starts[number]) * unit)
    for rate, stamps in ((None, starts), (2, [0, 0.5, 1])):
        recording = open_recording(tmp_path, rate=rate)
        np.testing.assert_allclose([scan.stamp for scan in recording], stamps, rtol=0, atol=1e-6)
        for scan in recording:
            np.testing.assert_allclose(scan.point_times, TIMES, atol=1e-6)
        assert recording.warnings == []


def test_times_within_each_sweep_are_no_clock(tmp_path):
    recording = open_recording(folder_of(tmp_path, lambda number: TIMES + 0.001 * number))
    assert [scan.stamp for scan in recording] == [0, 0.1, 0.2]
    assert "10 Hz is assumed" in recording.notes[0]


@pytest.mark.parametrize("text", ["0 3.0\n1 3.2\n2 3.1\n3 3.3", None], ids=["listed", "in names"])
def test_numbered_scans_keep_their_order_though_a_stamp_steps_back(tmp_path, text):
    start = 3 if text else SECOND
    for number, tenths in enumerate([0, 2, 1, 3]):
        name = f"{number}" if text else f"{number}_{SECOND}.{tenths}00"
        np.save(tmp_path / f"{name}.npy", POINTS[: 50 + number])
    if text:
        (tmp_path / "times.txt").write_text(text)
    scans = list(open_recording(tmp_path))
    assert [len(scan.points) for scan in scans] == [50, 51, 52, 53]
    assert [scan.stamp - start for scan in scans] == pytest.approx([0, 0.2, 0.1, 0.3], abs=1e-6)
