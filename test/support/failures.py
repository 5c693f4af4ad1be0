"""Real kills and real refusals to write."""

import itertools
import os
import resource
import signal
import sys
import warnings
from contextlib import contextmanager


@contextmanager
def disk_full_at(size):
    """No file of this process can grow beyond `size` bytes."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def killed_at(event, count, function, *arguments):
    """Run it in a child that gets SIGKILL at this audit event, after `count` of them have passed.

    Returns the child's exit code, which is 0 if the function returned first.
    """
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # the child uses no thread of ours
        child = os.fork()
    if child:
        return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    passed, code = itertools.count(), 1

    def hook(name, _):
        if name == event and next(passed) == count:
            os.kill(os.getpid(), signal.SIGKILL)

    try:
        sys.addaudithook(hook)
        function(*arguments)
        code = 0
    finally:
        os._exit(code)
