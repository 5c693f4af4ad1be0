import pytest

from adaptive_odom.ros.odometry.backlog import Backlog


def serve(duration_of, size=1):
    """Scans 0 to 99 arrive at 10 Hz. Returns how late each was taken, and how many were dropped."""
    drops, lateness, now, arrived = [], {}, 0.0, 0
    backlog = Backlog(size, lambda: drops.append(True))
    while arrived < 100 or backlog:
        now = now if backlog else max(now, arrived / 10)
        while arrived < 100 and arrived / 10 <= now:
            backlog.put(arrived, arrived / 10)
            arrived += 1
        number = backlog.take()
        lateness[number] = now - number / 10
        now += duration_of(number)
        backlog.took(duration_of(number))
    assert len(lateness) + len(drops) == 100 and 99 in lateness
    return lateness, len(drops)


@pytest.mark.parametrize("slow_one", [1, 50])
def test_one_slow_scan_loses_nothing(slow_one):
    lateness, dropped = serve(lambda number: 1.0 if number == slow_one else 0.015)
    assert dropped == 0 and lateness[slow_one + 15] == 0


def test_a_slow_start_loses_nothing():
    assert serve(lambda number: {0: 0.2, 1: 1.0}.get(number, 0.015))[1] == 0


def test_a_long_stall_is_not_caught_up_with():
    lateness, dropped = serve(lambda number: 5.0 if number == 10 else 0.015)
    assert dropped >= 40 and max(lateness.values()) < 2


@pytest.mark.parametrize("duration", [0.11, 0.35])
def test_overload_takes_the_newest_unless_there_is_a_queue(duration):
    lateness, dropped = serve(lambda number: duration if number else 0.01)
    assert dropped > 0 and max(late for n, late in lateness.items() if 20 < n < 99) <= 0.1 + 1e-9
    assert serve(lambda _: duration, size=100)[1] == 0


def test_the_slices_of_a_few_sweeps_may_wait_for_a_slow_one():
    dropped = []
    backlog = Backlog(1, lambda: dropped.append(1))
    for number in range(300):
        backlog.put(number, 0.002 * number, stamp=0.002 * number)
    assert backlog.take() == 0 and not dropped
