"""Skips a test that fails for want of a library, so that `colcon test` passes after rosdep alone.

No test has to declare what it needs: it may import the library, reach it through the package, or
start a program that does. Where pip installed the package, with its libraries, this is not used.
"""

import re
import runpy
import subprocess
import sys
from importlib.util import find_spec

import pytest

# The package asks for these by name, and its own message replaces Python's.
PIP_ONLY = ("distributed", "laspy", "lazrs", "lz4", "lzf", "mcap", "rerun", "rosbags", "zstandard")
OURS = ("adaptive_odom", "benchmarks")


class MissingLibraries:
    """A pytest plugin, and the last finder on `sys.meta_path`, which hears of failed imports."""

    def __init__(self):
        self._absent = [name for name in PIP_ONLY if not find_spec(name)]
        self._asked_for = set()
        self._ignored = {}
        sys.meta_path.append(self)

    def find_spec(self, name, path=None, target=None):
        if name in self._absent:
            self._asked_for.add(name)

    def wanted_by(self, failure):
        unknown = re.findall(r"No module named \\?'(\w+)\\?'", failure)
        named = [name for name in self._absent if re.search(rf"\b{name}\b", failure)]
        return ", ".join(sorted({*unknown, *named, *self._asked_for} - set(OURS)))

    def folders_to_ignore(self, tests):
        """pytest cannot skip a folder whose conftest.py fails to import."""
        for conftest in tests.glob("*/conftest.py"):
            try:
                runpy.run_path(str(conftest))
            except ModuleNotFoundError as error:
                if not (wanted := self.wanted_by(str(error))):
                    raise
                self._ignored[conftest.parent.name] = wanted
        return list(self._ignored)

    def pytest_terminal_summary(self, terminalreporter):
        for folder, wanted in self._ignored.items():
            terminalreporter.line(f"SKIPPED test/{folder}: needs {wanted}")

    @pytest.hookimpl(hookwrapper=True)
    def pytest_make_collect_report(self, collector):
        self._asked_for.clear()
        self._excuse((yield).get_result())

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self):
        self._asked_for.clear()

    @pytest.hookimpl(hookwrapper=True)
    def pytest_runtest_makereport(self, call):
        self._excuse((yield).get_result(), *_said_by_programs(call.excinfo))

    def _excuse(self, report, *said):
        if not report.failed:
            return
        # Only the exception's lines: the source that is quoted around them may name anything.
        raised = re.findall(r"^E  .*", report.longreprtext, re.MULTILINE)
        evidence = "\n".join([*raised, *said, report.capstdout, report.capstderr])
        if wanted := self.wanted_by(evidence):
            report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"needs {wanted}")


def _said_by_programs(failure):
    """The error output that the failed test had captured from the programs it ran."""
    if failure is None:
        return []
    values = [failure.value, *(v for entry in failure.traceback for v in entry.locals.values())]
    kinds = (subprocess.CompletedProcess, subprocess.CalledProcessError)
    return [str(value.stderr) for value in values if isinstance(value, kinds)]
