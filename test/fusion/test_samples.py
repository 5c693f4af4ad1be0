"""The store of samples, and the integrals over them."""

import numpy as np
import pytest

from adaptive_odom.estimator.fusion.samples import HISTORY, Samples, integrals, longest_silence


def filed(stamps, now=0.0, samples=None):
    samples = samples or Samples()
    for stamp in stamps:
        samples.add(stamp, [stamp % 100] * 6)
    samples.tidy(now)
    return samples


def test_samples_are_sorted_across_scans():
    samples = filed([0.25, 0.15, 0.5], samples=filed([0.1, 0.3, 0.2]))
    assert samples.stamps.tolist() == [0.1, 0.15, 0.2, 0.25, 0.3, 0.5]
    assert samples.readings[:, 0].tolist() == samples.stamps.tolist()


def test_samples_with_one_stamp_are_averaged():
    samples = Samples()
    for reading in (1.0, 2.0, 6.0):
        samples.add(0.1, [reading] * 6)
    samples.tidy(0.0)
    assert samples.readings.tolist() == [[3.0] * 6]


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("column", [0, 1, 6])
def test_a_sample_that_is_not_finite_is_dropped(bad, column):
    samples, row = Samples(), [0.2] * 7
    row[column] = bad
    samples.add(row[0], row[1:])
    assert filed([0.1, 0.3], samples=samples).stamps.tolist() == [0.1, 0.3]
    assert samples.invalid


def test_a_stray_stamp_in_the_future_does_not_block_those_that_follow():
    assert filed([0.2, 0.3], samples=filed([0.1, 1e9])).stamps.tolist() == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("offset", [0.0, -1e9, 1e9])
def test_the_store_is_bounded_on_any_clock(offset):
    samples = Samples()
    for second in range(200):
        filed(offset + second + np.arange(10) / 10, second, samples)
    assert len(samples.stamps) <= 10 * (HISTORY + 1)


def test_a_whole_recording_may_be_given_before_its_first_scan():
    assert len(filed(np.arange(0, 600, 0.5)).stamps) == 1200


def test_integrals_are_exact_for_a_ramp_and_hold_the_ends():
    stamps = np.array([1.0, 1.3, 2.0, 3.0])
    found = integrals(stamps, stamps[:, None], np.array([0.5, 1.0, 1.7, 3.0, 4.0]))
    assert found[:, 0] == pytest.approx([-0.5, 0.0, (1.7**2 - 1) / 2, 4.0, 7.0])


@pytest.mark.parametrize(
    ("begin", "end", "silence"),
    [(0.0, 0.2, 0.05), (0.0, 1.0, 0.4), (0.1, 0.3, 0.1), (0.9, 1.5, 0.5)],
)
def test_the_longest_silence(begin, end, silence):
    assert longest_silence(np.array([0.0, 0.1, 0.2, 1.0]), begin, end) == pytest.approx(silence)
