"""Compiles CUDA source for the host, into a library with the scheduler and the checker."""

import functools
import re
import subprocess
import tempfile
import uuid
from pathlib import Path

HERE = Path(__file__).parent
COMMON = ("g++", "-std=c++17", "-fPIC", "-ffp-contract=off", "-fno-math-errno", f"-I{HERE}")
SANITIZERS = ("-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all")
MODES = {
    "fast": ("-O2",),
    "checked": (
        "-O1",
        "-fsanitize=thread",
        "--param=tsan-distinguish-volatile=1",
        "--param=tsan-instrument-func-entry-exit=0",
    ),
    "sanitized": ("-O1", "-g1", *SANITIZERS),
}

_folder = tempfile.TemporaryDirectory(prefix="cuda_harness")


class BuildError(Exception):
    pass


def _gcc(*arguments, source=None):
    output = Path(_folder.name) / uuid.uuid4().hex
    result = subprocess.run(
        [*COMMON, *arguments, "-o", output], input=source, capture_output=True, text=True
    )
    if result.returncode:
        raise BuildError(result.stderr)
    return output


@functools.cache
def _runtime():
    return [_gcc("-O2", "-c", HERE / name) for name in ("scheduler.cpp", "checker.cpp")]


@functools.cache
def build(source, mode):
    names = re.findall(r"^\w+_ROUTINE\((\w+),", source, re.M)
    text = '#include "intrinsics.h"\n' + source + "".join(f"EXPOSE(launch_{n})\n" for n in names)
    routines = _gcc(*MODES[mode], "-nostdinc", "-c", "-xc++", "-", source=text)
    sanitizers = SANITIZERS if mode == "sanitized" else ()
    return _gcc("-shared", "-Wl,-Bsymbolic", *sanitizers, routines, *_runtime())
