"""Builds the package with colcon, as a user of ROS does."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]


def build(workspace, *options):
    """Returns the options of `Popen` that stand for sourcing the workspace."""
    leave_out = shutil.ignore_patterns(
        ".*", "__pycache__", "*.so", "*.egg-info", "build", "results", "test"
    )
    shutil.copytree(ROOT, workspace / "src/adaptive_odom", ignore=leave_out)
    command = [sys.executable, "-m", "colcon", "build", *options]
    subprocess.run(command, cwd=workspace, check=True, env={**os.environ, "CFLAGS": "-g0"})
    dump = "import json, os; print(json.dumps(dict(os.environ)))"
    script = f'. install/local_setup.sh && "{sys.executable}" -c "{dump}"'
    env = json.loads(subprocess.check_output(["bash", "-c", script], cwd=workspace))
    return {"cwd": workspace, "env": env}
