"""Tries the GPU path with what is installed and no network, and writes one file to send us."""

from __future__ import annotations

import ctypes
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
REPORT = Path("gpu-check.txt")
NEEDS = ("cupy", "numpy", "scipy", "tqdm", "yaml", "setuptools", "pytest")
TESTS = ["test/gpu/test_parity.py", "test/robust/test_losses.py"]
STEPS = {
    "build": ["setup.py", "--quiet", "build_ext", "--inplace"],
    "doctor": ["-m", "adaptive_odom", "doctor"],
    "tests": ["-m", "pytest", "-ra", "-m", "gpu", *TESTS],
    "speed": ["-m", "benchmarks.devices", "--only", "beams_64"],
}
LONGEST_STEP = 900  # seconds: a routine that hangs must not cost the report


def has_gpu() -> bool:
    """Asks the driver itself, since the package may not be built yet."""
    try:
        driver, count = ctypes.CDLL("libcuda.so.1"), ctypes.c_int()
    except OSError:
        return False
    return (
        not (driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count))) and count.value > 0
    )


def run_steps(steps: dict[str, list[str]], report: Path) -> list[str]:
    """The names of the steps that failed. A failure stops no later step."""
    failed = []
    with open(report, "w", encoding="utf-8", buffering=1) as file:
        for name, arguments in steps.items():
            print(f"{name} ...", flush=True)
            print(f"\n==== {name}: python {' '.join(arguments)}", file=file)
            try:
                status: int | str = subprocess.run(
                    [sys.executable, "-u", *arguments],
                    cwd=ROOT,
                    env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
                    stdout=file,
                    stderr=file,
                    timeout=LONGEST_STEP,
                ).returncode
            except subprocess.TimeoutExpired:
                status = "timed out"
            print(f"==== {name}: {f'FAILED ({status})' if status else 'passed'}", file=file)
            failed += [name] * bool(status)
    return failed


def main() -> int:
    if not has_gpu():
        print("No NVIDIA GPU was found, so there is nothing to check.")
        return 0
    if missing := [name for name in NEEDS if not find_spec(name)]:
        remedy = "pip install '.[cuda12]' pytest setuptools"
        sys.exit(f"error: {sys.executable} lacks {', '.join(missing)}: run `{remedy}`")
    failed = run_steps(STEPS, REPORT)
    print(f"{'Failed: ' + ', '.join(failed) if failed else 'All passed'}. Please send us {REPORT}.")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
