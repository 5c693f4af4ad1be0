"""Keeps earlier results until new ones are whole, so that no run can lose both."""

from __future__ import annotations

import itertools
from pathlib import Path

from adaptive_odom.evaluation import results
from adaptive_odom.evaluation.job import Job

UNFINISHED = "unfinished"


class Draft:
    """Write into `folder`. It is the result folder itself, unless that holds earlier results."""

    def __init__(self, job: Job, out: Path) -> None:
        results.make_folder(out)
        self._out, self._replaced = out, results.files_of(job, out)
        self.is_apart = any(file.exists() for file in self._replaced)
        self.folder = _unused(out, "", "") if self.is_apart else out
        self.folder.mkdir(exist_ok=True)

    def publish(self, spared: list[Path]) -> None:
        """No earlier result stays to pass for a new one. `spared` are new ones in their place."""
        if not self.is_apart:
            return
        (self._out / results.METRICS).unlink(missing_ok=True)  # it vouches for the other files
        if self._out / results.SETTINGS not in self._replaced:  # the job's own file
            (self.folder / results.SETTINGS).unlink(missing_ok=True)
        names = sorted(file.name for file in self.folder.iterdir())
        current = {file.resolve() for file in spared}
        for file in self._replaced:
            if file.name not in names and file.resolve() not in current:
                file.unlink(missing_ok=True)
        for name in sorted(names, key=lambda name: name == results.METRICS):
            (self.folder / name).replace(self._out / name)
        self.folder.rmdir()
        self.folder, self.is_apart = self._out, False


def name_for_fragment(path: Path) -> Path:
    """The same if it is free. Else site.unfinished.pcd, site.unfinished2.pcd and so on."""
    return _unused(path.parent, f"{path.stem}.", path.suffix) if path.exists() else path


def _unused(folder: Path, before: str, after: str) -> Path:
    numbers = itertools.chain([""], itertools.count(2))
    paths = (folder / f"{before}{UNFINISHED}{number}{after}" for number in numbers)
    return next(path for path in paths if not path.exists())
