"""Runs the independent scenes on seed 0, and holds them to a list of failures that only shrinks.

    python scripts/check_scenes.py FOLDER [ARGUMENT ...]

FOLDER has the scenes' check.py, which gets the other arguments.
"""

from __future__ import annotations

import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
KNOWN = ".ci/known_failures.txt"
VERDICT = re.compile(r"(holds|FAILS) seed (\d+) (\w+):")


def runs_in(text: str) -> set[str]:
    """Each line is a scene's name and a seed."""
    return {line.strip() for line in text.splitlines()} - {""}


def held_by_last_release() -> set[str]:
    files = ROOT.glob("test/release/*/scenes_held.txt")
    last = max(files, key=lambda file: [int(part) for part in file.parent.name.split(".")])
    return runs_in(last.read_text())


def faults_of_list(known: set[str]) -> Iterator[str]:
    for run in sorted(known & held_by_last_release()):
        yield f"'{run}' held in the last release, so it may not be in {KNOWN}"
    for commit in ("HEAD", "HEAD~1"):
        command = ["git", "-C", str(ROOT), "show", f"{commit}:{KNOWN}"]
        earlier = subprocess.run(command, capture_output=True, text=True)
        if earlier.returncode == 0:  # a shallow clone has no parent
            for run in sorted(known - runs_in(earlier.stdout)):
                yield f"'{run}' was added to {KNOWN} after {commit}: the list may only shrink"


def faults_of_runs(known: set[str], holds: dict[str, bool], whole: bool) -> Iterator[str]:
    for run, held in holds.items():
        if held and run in known:
            yield f"'{run}' holds now: take it off {KNOWN}"
        elif not held and run not in known:
            yield f"'{run}' fails, and is not known to"
    for run in sorted(known - holds.keys()) if whole else ():
        yield f"'{run}' was not run: take it off {KNOWN}"


def verdicts(folder: Path, arguments: list[str]) -> dict[str, bool]:
    command = [sys.executable, str(folder / "check.py"), *arguments, "--all"]
    holds, line = {}, ""
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as check:
        for line in check.stdout or ():
            if found := VERDICT.match(line):
                holds[f"{found[3]} {found[2]}"] = found[1] == "holds"
            if line.startswith("FAILS"):
                print(line, end="", flush=True)
    if not holds or not line.startswith(f"{sum(holds.values())} of {len(holds)} runs hold"):
        sys.exit(f"error: {folder / 'check.py'} did not finish")
    return holds


def main(folder: Path, arguments: list[str]) -> int:
    known = runs_in((ROOT / KNOWN).read_text())
    holds = verdicts(folder, arguments)
    faults = [*faults_of_list(known), *faults_of_runs(known, holds, whole=not arguments)]
    print(f"{sum(holds.values())} of {len(holds)} scenes hold.", *faults, sep="\n")
    return 1 if faults else 0


if __name__ == "__main__":
    if len(sys.argv) < 2 or not Path(sys.argv[1], "check.py").is_file():
        sys.exit(__doc__)
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
