"""scripts/check_scenes.py, on a repository and on scenes of its own."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "scripts/check_scenes.py"
pytestmark = pytest.mark.skipif(not shutil.which("git"), reason="needs git")


@pytest.fixture
def check(tmp_path):
    """The release held `old`. The last commit knew `a` to fail, and `b` no longer."""

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    def commit():
        who = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for command in (["init"], ["add", "."], [*who, "commit", "--no-gpg-sign", "-m", "x"]):
            subprocess.run(["git", *command], cwd=tmp_path, check=True, capture_output=True)

    def run(known, failing, committed=False, finishes=True):
        write(".ci/known_failures.txt", "".join(f"{name} 0\n" for name in known))
        lines = [f"{'FAILS' if s in failing else 'holds'} seed 0 {s}: …" for s in ("a", "b", "old")]
        lines += [f"{3 - len(failing)} of 3 runs hold."] * finishes
        write("scenes/check.py", f"print(*{lines!a}, sep='\\n')")
        if committed:
            commit()
        command = [sys.executable, "scripts/check_scenes.py", "scenes"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    write("scripts/check_scenes.py", SCRIPT.read_text())
    write("test/release/0.2.0/scenes_held.txt", "old 0\n")
    write(".ci/known_failures.txt", "a 0\n")
    commit()
    return run


def test_it_passes_while_the_list_names_just_what_fails(check):
    assert check(["a"], ["a"])[0] == check([], [])[0] == 0


@pytest.mark.parametrize(
    ("known", "failing", "more", "said"),
    [
        (["a"], ["a", "b"], {}, "'b 0' fails, and is not known to"),
        (["a"], [], {}, "'a 0' holds now"),
        (["a", "b"], ["a", "b"], {}, "'b 0' was added"),
        (["a", "b"], ["a", "b"], {"committed": True}, "'b 0' was added"),
        (["a", "old"], ["a", "old"], {}, "'old 0' held in the last release"),
        (["a", "gone"], ["a"], {}, "'gone 0' was not run"),
        (["a"], ["a"], {"finishes": False}, "did not finish"),
    ],
)
def test_anything_else_fails_and_says_why(check, known, failing, more, said):
    status, printed = check(known, failing, **more)
    assert status == 1 and said in printed
