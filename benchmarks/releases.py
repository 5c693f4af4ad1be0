"""An earlier commit of this repository, built with today's compiler and Python."""

from __future__ import annotations

import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.store import STORE

ROOT = Path(__file__).resolve().parents[1]
RELEASES = {"0.1.0": "9eeeed3", "0.2.0": "4f6f23c"}


def built(name: str) -> Path:
    """The source tree of a release or of any commit. It is built on first use."""
    commit = _git("rev-parse", "--verify", f"{RELEASES.get(name, name)}^{{commit}}").decode()
    label = f"{commit.strip()}-{sysconfig.get_config_var('SOABI')}"

    def unpack(tree: Path) -> None:
        subprocess.run(["tar", "-x"], input=_git("archive", commit.strip()), cwd=tree, check=True)

    return built_once(STORE / "releases" / label, unpack)


def built_once(tree: Path, lay_out: Callable[[Path], None]) -> Path:
    """The tree appears whole or not at all, wherever the build is stopped."""
    if not tree.exists():
        print(f"building {tree}", file=sys.stderr)
        tree.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=tree.parent) as parent:
            (staging := Path(parent) / "new").mkdir()
            lay_out(staging)
            command = [sys.executable, "setup.py", "--quiet", "build_ext", "--inplace"]
            subprocess.run(command, cwd=staging, check=True)
            staging.rename(tree)
    return tree


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", "-C", str(ROOT), *arguments], capture_output=True)
    if done.returncode:
        sys.exit(f"error: this clone lacks {arguments[-1]}: fetch its whole history")
    return done.stdout
