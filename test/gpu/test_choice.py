"""Which device is taken, and what the user is told."""

import logging
import re
import subprocess
import sys

import pytest
from cuda_harness import forget_the_gpu

from adaptive_odom import Config, Odometry
from adaptive_odom.cli.main import main
from adaptive_odom.compute import DeviceError, cuda_library
from adaptive_odom.compute.cuda_source import routines
from adaptive_odom.estimator.devices import choice as device_choice

WRONG_SUMS = (
    "atomicAdd(&sums[term], sum);",
    "atomicAdd(&sums[term], term % 2 ? sum : 0.99 * sum);",
)
NAN_SUMS = ("atomicAdd(&sums[term], sum);", "atomicAdd(&sums[term], sum * 0.0 / 0.0);")


def assert_refused(reason):
    odometry = Odometry(Config(device="auto"))
    assert odometry.device == "cpu"
    assert reason in odometry.device_note
    assert "\n" not in odometry.device_note
    with pytest.raises(DeviceError, match="set device to cpu") as refusal:
        Odometry(Config(device="cuda"))
    assert reason in str(refusal.value)


@pytest.fixture
def gpu_is_faster(monkeypatch):
    seconds = {"cpu": 0.004, "cuda": 0.003}
    monkeypatch.setattr(device_choice, "scan_seconds", lambda backend, _: seconds[backend.name])


def test_auto_takes_the_cpu_if_it_times_it_faster_and_says_so(gpu, monkeypatch):
    """The harness is a GPU that is a hundred times too slow."""
    monkeypatch.setattr("adaptive_odom.estimator.devices.timing.SCANS", 3)
    backend, note = device_choice.choose_backend("auto", 1, effort=0.25)
    times = re.search(r"at effort 0.25 .* took (\S+) ms on the CPU and (\S+) ms on the GPU", note)
    assert backend.name == "cpu"
    assert 0 < float(times[1]) < float(times[2])


def test_auto_takes_a_faster_gpu_and_has_every_routine_warm(gpu, gpu_is_faster, caplog):
    with caplog.at_level(logging.INFO, "adaptive_odom"):
        odometry = Odometry()
    assert odometry.device == "cuda"
    assert "4.0 ms on the CPU and 3.0 ms on the GPU" in odometry.device_note
    assert caplog.messages == [odometry.device_note]
    launched = {call.function for call in gpu.calls if call.kind == "launch"}
    assert launched == {f"launch_{routine.name}" for routine in routines()}


def test_the_self_check_runs_once_in_a_process(gpu, gpu_is_faster):
    Odometry()
    gpu.calls.clear()
    assert Odometry().device == "cuda"
    assert "launch" not in {call.kind for call in gpu.calls}


def test_cpu_leaves_the_gpu_alone(gpu):
    assert Odometry(Config(device="cpu")).device == "cpu"
    assert gpu.calls == []


@pytest.mark.parametrize("mutation", [WRONG_SUMS, NAN_SUMS], ids=["slightly", "wildly"])
def test_a_gpu_that_computes_wrongly_is_refused(harness, mutation, monkeypatch, capsys):
    monkeypatch.setattr("adaptive_odom.cli.doctor.SCANS", 3)
    with harness("checked", mutation):
        assert_refused("disagree on the self-check")
        assert main(["doctor"]) == 1
    assert "disagree on the self-check" in capsys.readouterr().out


def test_a_full_gpu_is_refused_until_it_has_room(gpu):
    gpu.free_bytes = 1000
    assert_refused("free some GPU memory")
    gpu.free_bytes = 2**30
    assert Odometry(Config(device="cuda")).device == "cuda"


def test_auto_takes_the_cpu_if_the_gpu_fills_up_after_the_self_check(gpu, gpu_is_faster):
    Odometry()
    gpu.free_bytes = 5_000_000  # room for a scan, and none for a map
    assert_refused("free some GPU memory")


def test_an_old_gpu_is_refused(harness):
    with harness(capability=53):
        assert_refused("sm_53 GPU is too old")


def test_a_gpu_that_nvrtc_has_dropped_is_refused(harness, monkeypatch):
    with harness(capability=72):
        monkeypatch.setattr(sys.modules["cupy"].cuda.nvrtc, "getSupportedArchs", lambda: (75, 87))
        assert_refused("dropped sm_72: take the cuda12 extra")


def test_a_machine_without_a_gpu_gets_advice_only_if_it_asks_for_one(gpu):
    cuda_library.DRIVER_LIBRARY = "libabsent.so.1"  # the harness puts the real name back
    note = Odometry(Config(threads=2)).device_note
    assert note == "computing on the CPU with 2 threads (no NVIDIA GPU is set up)"
    with pytest.raises(DeviceError, match=r"no NVIDIA driver.*install.*set device to cpu"):
        Odometry(Config(device="cuda"))


def test_a_missing_old_or_broken_cupy_is_named(gpu, tmp_path):
    sys.modules["cupy"].__version__ = "12.3.0"
    assert_refused("older than version 13")
    sys.modules["cupy"] = None
    assert_refused("CuPy is not installed: install the cuda12 or cuda13 extra, as docs/install.md")
    del sys.modules["cupy"]
    (tmp_path / "cupy.py").write_text("raise ValueError('\\n=====\\nnumpy.dtype size changed')")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(tmp_path)
        forget_the_gpu()
        assert_refused("CuPy does not load (ValueError: numpy.dtype size changed)")


def run_without_a_driver(*code):
    if cuda_library.has_driver():
        pytest.skip("this machine has a driver")
    return subprocess.run([sys.executable, *code], capture_output=True, text=True)


def test_auto_does_not_import_cupy_without_a_driver():
    code = (
        "import sys, adaptive_odom; print(adaptive_odom.Odometry().device, 'cupy' in sys.modules)"
    )
    assert run_without_a_driver("-c", code).stdout == "cpu False\n"


def test_doctor_reports_on_a_machine_without_a_gpu():
    result = run_without_a_driver("-m", "adaptive_odom", "doctor")
    assert (result.returncode, result.stderr) == (0, "")
    topics = {line[:15].strip() for line in result.stdout.splitlines()}
    assert {"ROS", "CuPy", "Driver", "Timing", "device: auto"} <= topics
    assert "on the CPU" in result.stdout and "at 10 Hz" in result.stdout


def test_doctor_refuses_what_is_no_architecture(capsys):
    assert main(["doctor", "--compile", "orin"]) == 1
    assert "such as sm_87, not 'orin'" in capsys.readouterr().err
