"""The one thread that touches the estimator, so that the executor never waits for a backlog."""

from __future__ import annotations

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, TypeVar

from adaptive_odom.ros.odometry.backlog import Backlog

Job = Callable[[], Any]
Answer = TypeVar("Answer")


class Worker:
    def __init__(self, scans: Backlog[Job], on_failure: Callable[[str], None]) -> None:
        self._scans = scans
        self._urgent: deque[Job] = deque()
        self._on_failure = on_failure
        self._changed = threading.Condition()
        self._stopping = self._is_at_scan = False
        self._at_hand: tuple[str, float] | None = None  # the kind of job, and when it began
        self._thread = threading.Thread(target=self._run, name="adaptive_odom", daemon=True)
        self._thread.start()

    def offer(self, job: Job, stamp: float = 0.0) -> None:
        """Queue a scan's job, which the backlog may drop."""

        def timed() -> None:
            started = time.monotonic()
            job()
            self._scans.took(time.monotonic() - started)

        with self._changed:
            self._scans.put(timed, time.monotonic(), stamp)
            self._changed.notify()

    def interject(self, job: Job) -> None:
        """Run a job ahead of the waiting scans, unless it is waiting already."""
        with self._changed:
            if job not in self._urgent:
                self._urgent.append(job)
            self._changed.notify()

    def ask(self, job: Callable[[], Answer]) -> Answer:
        """Interject a job and wait for its result, which takes one scan at most."""
        answer: Future[Answer] = Future()

        def run() -> None:
            try:
                answer.set_result(job())
            except Exception as error:
                answer.set_exception(error)

        self.interject(run)
        return answer.result()

    def occupation(self) -> tuple[str, float] | None:
        """What the thread is at, and for how many seconds. None if it is idle."""
        at_hand = self._at_hand
        return at_hand and (at_hand[0], time.monotonic() - at_hand[1])

    def waiting(self) -> int:
        """The scans that are queued, and the one at hand."""
        with self._changed:
            return len(self._scans) + self._is_at_scan

    def stop(self) -> None:
        """Finish the job at hand and the urgent ones, and discard the waiting scans."""
        with self._changed:
            self._stopping = True
            self._changed.notify()
        self._thread.join()

    def _run(self) -> None:
        while job := self._next_job():
            try:
                job()
            except Exception:  # a plugin's, say; the next scan may fare better
                self._on_failure(traceback.format_exc())

    def _next_job(self) -> Job | None:
        with self._changed:
            self._at_hand, self._is_at_scan = None, False
            self._changed.wait_for(lambda: self._urgent or self._scans or self._stopping)
            what = "a service call, a new setting or a viewer's map" if self._urgent else "one scan"
            self._at_hand = (what, time.monotonic())
            if self._urgent:
                return self._urgent.popleft()
            self._is_at_scan = not self._stopping
            return None if self._stopping else self._scans.take()
