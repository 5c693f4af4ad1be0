import subprocess
import sys

import pytest

from adaptive_odom.cli.main import COMMANDS, main


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    assert ended.value.code == 0
    assert f"adaptive-odom {command}" in capsys.readouterr().out


def test_importing_needs_only_what_rosdep_installs():
    modules = [
        "io.pcd",
        "io.settings_file",
        "io.recording",
        "evaluation.figures",
        "cli.run",
        "cli.compare",
    ]
    imports = "; ".join(f"import adaptive_odom.{module}" for module in modules)
    script = f"import sys; {imports}; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    lazy = "distributed lz4 matplotlib mcap pypcd4 rerun rosbags scipy tqdm trimesh zstandard"
    assert not loaded & set(lazy.split())
