"""The skipping that lets `colcon test` pass, tried on a suite of its own."""

import subprocess
import sys
from pathlib import Path

SUITE = {
    "conftest.py": """
import pathlib, sys
sys.path.append({support!r})
import missing_libraries
missing_libraries.PIP_ONLY = ("absent",)
plugin = missing_libraries.MissingLibraries()
collect_ignore = plugin.folders_to_ignore(pathlib.Path(__file__).parent)
def pytest_configure(config):
    config.pluginmanager.register(plugin)
""",
    "folder/conftest.py": "import unheard_of",
    "folder/test_inside.py": "def test_inside(): assert False",
    "test_module.py": "import unheard_of",
    "test_functions.py": """
import importlib.util, subprocess, sys
def test_import(): import unheard_of
def test_question(): assert importlib.util.find_spec("absent"), "a message of its own"
def test_program():
    ended = subprocess.run([sys.executable, "-c", "import unheard_of"], capture_output=True)
    status = ended.returncode
    assert status == 0
def test_our_own_module(): import adaptive_odom.gone
def test_a_real_failure():
    one = 1  # absent
    assert one == 2
def test_sound(): pass
""",
}


def test_only_the_want_of_a_library_is_excused(tmp_path):
    support = str(Path(__file__).parent / "support")
    (tmp_path / "folder").mkdir()
    for name, text in SUITE.items():
        (tmp_path / name).write_text(text.format(support=support))
    command = [sys.executable, "-m", "pytest", "-q", "-rf", "-c", "/dev/null", "--rootdir=."]
    command += ["--confcutdir=.", "-p", "no:launch_testing", "-p", "no:launch_ros", "."]
    printed = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "2 failed, 1 passed, 4 skipped" in printed, printed
    assert "::test_our_own_module" in printed and "::test_a_real_failure" in printed
    assert "SKIPPED test/folder: needs unheard_of" in printed
