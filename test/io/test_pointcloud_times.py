import numpy as np
import pytest

from adaptive_odom.config import Config
from adaptive_odom.io.pointcloud import CloudDecoder

SWEEP = np.linspace(0, 0.1, 50)


class Reader:
    def __init__(self, **settings):
        self.warnings = []
        self.decoder = CloudDecoder(Config(**settings), self.warnings.append)

    def __call__(self, values, stamp=1.7e9, kind="f8", name="time"):
        records = np.ones(len(values), [("x", "f4"), ("y", "f4"), ("z", "f4"), (name, kind)])
        records["x"][np.asarray(values) == -1] = np.nan
        records[name] = np.where(np.asarray(values) == -1, 0, values)  # -1 marks a missed return
        return self.decoder.decode_records(records, round(stamp * 1e9)).point_times


@pytest.mark.parametrize(
    ("values", "name", "cause"),
    [
        (SWEEP, "intensity", "no point times (its fields: x, y, z, intensity)"),
        (SWEEP * 0, "time", "the same time for every point"),
        (SWEEP * 10, "time", "spans 1, which is no sweep"),
        (SWEEP * 1e13, "time", "no sweep"),
        (np.append(SWEEP, np.inf), "time", "not finite"),
    ],
)
def test_unfit_times_turn_deskew_off_with_one_warning(values, name, cause):
    read = Reader()
    assert read(values, name=name) is None and read(values, name=name) is None
    assert len(read.warnings) == 1 and cause in read.warnings[0]
    np.testing.assert_allclose(read(SWEEP), SWEEP, atol=1e-7)


@pytest.mark.parametrize(
    ("settings", "values", "name", "expected"),
    [
        ({"time_field": "curvature"}, SWEEP * 1e3, "curvature", SWEEP),
        ({"time_unit": "s"}, SWEEP * 10, "time", SWEEP * 10),
        ({"time_origin": "relative"}, SWEEP + 2, "time", SWEEP + 2),
        ({"time_origin": "absolute"}, SWEEP + 1.7e9 - 3, "time", SWEEP - 3),
        ({"time_origin": "sweep_start"}, SWEEP + 4000, "time", SWEEP),
        ({"time_origin": "sweep_end"}, SWEEP + 4000, "time", SWEEP - 0.1),
    ],
)
def test_a_setting_overrides_the_detection(settings, values, name, expected):
    unaided, told = Reader(), Reader(**settings)
    unaided(values, name=name)
    np.testing.assert_allclose(told(values, name=name), expected, atol=1e-6)
    assert unaided.warnings and not told.warnings


@pytest.mark.parametrize("unit", [1, 1e9])
@pytest.mark.parametrize(
    ("offset", "expected"),
    [(1000, SWEEP), (-37, SWEEP), (1000 - 0.1, SWEEP - 0.1), (12.345 - 1.7e9, SWEEP - 0.1)],
)
def test_a_clock_far_off_the_stamp_keeps_deskew_on(offset, expected, unit):
    read = Reader()
    for drift in (0, 0.05, 0.1):  # the end that was chosen stays
        times = read((SWEEP + 1.7e9 + offset + drift) * unit)
        np.testing.assert_allclose(times, expected, atol=1e-6)
    assert len(read.warnings) == 1 and "Deskew stays on" in read.warnings[0]


def test_dates_in_single_precision_are_no_point_times():
    read = Reader()
    assert read(SWEEP + 1.7e9 + 63.95, kind="f4") is None and "too narrow" in read.warnings[0]


@pytest.mark.parametrize(
    ("kind", "unit", "origin", "stray"),
    [
        ("f4", 1, 0, 3.6),
        ("f4", 1, 0, 0.4),
        ("f4", 1, 0, -3600),
        ("f4", 1, 0, np.nan),
        ("f4", 1, 0, 80),  # which makes a sweep of the values in ms
        ("u4", 1e9, 0, 2**32 - 1),
        ("f8", 1, 1.7e9, 0),
        ("f8", 1, 1.7e9, np.inf),
        ("u8", 1e9, 1.7e9, 1.8e19),
    ],
)
def test_a_few_stray_times_spoil_no_others(kind, unit, origin, stray):
    sweep, read = np.linspace(0, 0.1, 4000), Reader()
    values, strays = (sweep + origin) * unit, [1, 700, 701, 2500, 3998]
    values[strays] = stray
    for _ in range(2):
        times = read(values, kind=kind)
        np.testing.assert_allclose(np.delete(times, strays), np.delete(sweep, strays), atol=1e-6)
        assert ((times[strays] >= 0) & (times[strays] <= 0.1)).all()
    assert len(read.warnings) == 1 and "5 of the times" in read.warnings[0]


def test_a_view_that_is_mostly_empty_has_no_strays():
    sweep, read = np.r_[np.linspace(0, 0.01, 4000), 0.05, 0.1], Reader()
    np.testing.assert_allclose(read(sweep), sweep, atol=1e-7)
    assert not read.warnings


def test_deskew_off_reads_no_times_and_says_nothing():
    read = Reader(deskew=False)
    assert read(SWEEP) is None and not read.warnings


@pytest.mark.parametrize("stamp", [0.0, 0.1, 0.2, 0.5, 50.0, 100.0])
def test_a_simulated_clock_that_has_just_started(stamp):
    np.testing.assert_allclose(Reader()(SWEEP, stamp, "f4"), SWEEP, atol=1e-7)
    np.testing.assert_allclose(Reader()(SWEEP + stamp, stamp), SWEEP, atol=1e-7)
    ending = Reader()(SWEEP + stamp, stamp + 0.1)
    np.testing.assert_allclose(ending, SWEEP - 0.1, atol=1e-7)
    with_a_miss = Reader()(np.append(SWEEP + stamp, -1), stamp)
    np.testing.assert_allclose(with_a_miss[:-1], SWEEP, atol=1e-7)


def test_a_sweep_cut_short_keeps_the_unit_and_a_first_one_does_not_fix_it():
    read = Reader()
    read(SWEEP * 1e6, kind="u4")
    assert read(SWEEP * 1e9, kind="u4").max() == pytest.approx(0.1)
    assert read(SWEEP * 1e6, kind="u4").max() == pytest.approx(1e-4)
    assert read(SWEEP * 1e9, kind="u4").max() == pytest.approx(0.1)


def test_a_wrong_setting_is_not_followed_into_nonsense():
    read = Reader(time_unit="s")
    assert read(SWEEP * 1e9) is None and "Check time_unit" in read.warnings[0]
