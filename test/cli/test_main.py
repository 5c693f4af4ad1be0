import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest

from adaptive_odom.cli.main import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    assert ended.value.code == 0
    assert f"adaptive-odom {command}" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("option", "cause"), [("--out=", "the path is empty"), ("--over", "unrecognized")]
)
def test_an_unset_variable_and_an_abbreviation_are_refused(option, cause, capsys):
    with pytest.raises(SystemExit):
        main(["run", "drive", option])
    assert cause in capsys.readouterr().err


def test_a_tilde_that_the_shell_left_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert main(["simulate", "--scans=1", "--out=~/drive"]) == 0
    assert (tmp_path / "home/drive/metadata.yaml").exists()


def test_the_version_is_that_of_the_package(capsys):
    with pytest.raises(SystemExit) as ended:
        main(["--version"])
    declared = ElementTree.parse(Path(__file__).parents[2] / "package.xml").findtext("version")
    assert (ended.value.code, capsys.readouterr().out) == (0, f"adaptive-odom {declared}\n")


@pytest.mark.parametrize("options", [[], ["--save-map"]])
def test_run_needs_its_data(options, capsys):
    with pytest.raises(SystemExit) as ended:
        main(["run", *options])
    assert ended.value.code == 2 and "required: DATA" in capsys.readouterr().err


def test_importing_needs_only_what_rosdep_installs():
    modules = [
        "io.cloud_file",
        "io.settings_file",
        "io.recording",
        "evaluation.report.figures",
        "cli.run",
        "cli.compare",
    ]
    imports = "; ".join(f"import adaptive_odom.{module}" for module in modules)
    script = f"import sys; {imports}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    lazy = "distributed lz4 matplotlib mcap pypcd4 rerun rosbags scipy tqdm trimesh zstandard"
    assert not loaded & set(lazy.split())
