"""Where a sweep begins and ends."""

import numpy as np
import pytest

from adaptive_odom.estimator.registration.point_times import span_of

EVEN = np.linspace(0.0, 0.1, 30_000)


def with_strays(times, strays):
    spoilt = times.copy()
    spoilt[np.random.default_rng(0).choice(len(times) - 2, len(strays), replace=False) + 1] = strays
    return spoilt


@pytest.mark.parametrize("usual_duration", [0.0, 0.1])
@pytest.mark.parametrize("count", [200, 30_000])
@pytest.mark.parametrize("strays", [[3.6] * 5, [-1.7e9], [-4.0, 0.9, 1e30, np.nan, np.inf]])
def test_strays_do_not_stretch_the_sweep(strays, count, usual_duration):
    times = with_strays(np.linspace(0.0, 0.1, count), strays)
    assert span_of(times, usual_duration) == (0.0, 0.1, True)


def test_nor_does_one_time_in_twenty():
    assert span_of(with_strays(EVEN, [-1.7e9] * 1500)) == (0.0, 0.1, True)


def test_nor_do_a_few_just_past_its_end():
    assert span_of(with_strays(EVEN, [0.15, 0.2]))[:2] == (0.0, 0.1)


@pytest.mark.parametrize(
    "times",
    [
        EVEN,
        EVEN[::-1],
        EVEN[::150],
        EVEN[::2000],
        EVEN * 10 - 1,
        np.concatenate([EVEN[:9000], EVEN[-40:]]),  # most of the view is sky
        np.repeat([0.0, 0.05], [27_500, 2500]),  # two sensors, each with one time
        np.array([0.02]),
        np.array([0.0, 0.1]),
        np.zeros(900),
    ],
)
def test_a_true_sweep_is_kept_whole(times):
    assert span_of(times) == (times.min(), times.max(), False)
