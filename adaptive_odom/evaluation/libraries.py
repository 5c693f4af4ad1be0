"""What to tell a user who lacks a library, as after an installation with rosdep alone."""

from __future__ import annotations

IN_APT = ("matplotlib", "scipy", "tqdm", "yaml")  # as python3-<name>
ON_PYPI = {"yaml": "PyYAML", "laspy": "'laspy[lazrs]'", "lzf": "python-neo-lzf"}
FOR_BAGS = ("rosbags", "mcap", "lz4", "zstandard")


def missing_library(error: ModuleNotFoundError) -> str:
    """The cause and its remedy, in one line."""
    name = (error.name or "").partition(".")[0]
    # Any other module may come from a package of another name, and its own name be a stranger's.
    if name not in (*IN_APT, *ON_PYPI, *FOR_BAGS):
        return f"{error}; `pip install .` in adaptive_odom's source folder adds what it needs"
    remedy = f"`pip install {' '.join(FOR_BAGS) if name in FOR_BAGS else ON_PYPI.get(name, name)}`"
    if name in IN_APT:
        return f"this needs the library {name}: `apt install python3-{name}` or {remedy} adds it"
    return (
        f"this needs the library {name}: {remedy} adds it. "
        "Where the system's Python refuses pip, see docs/install.md"
    )
