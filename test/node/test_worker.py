import pytest

from adaptive_odom.ros.odometry.backlog import Backlog
from adaptive_odom.ros.odometry.worker import Worker


def test_a_failing_job_is_reported_and_the_next_one_runs():
    failures = []
    worker = Worker(Backlog(1, pytest.fail), failures.append)
    worker.interject(lambda: 1 / 0)
    with pytest.raises(KeyError):
        worker.ask(lambda: {}["absent"])
    assert worker.ask(lambda: "answer") == "answer"
    worker.stop()
    assert len(failures) == 1 and "ZeroDivisionError" in failures[0]
