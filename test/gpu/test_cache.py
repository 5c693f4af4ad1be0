"""The compiled routines are kept on disk, and a bad cache costs only time."""

import pytest
from cuda_harness.cupy_stand_in import Nvrtc

from adaptive_odom.compute import cuda_cache
from adaptive_odom.compute.cuda_device import Gpu


@pytest.fixture
def compilations(gpu, monkeypatch, tmp_path):
    """How many NVRTC has been asked for, after one more start."""
    asked, create = [], Nvrtc.createProgram
    with monkeypatch.context() as patch:
        patch.delenv("CUDA_CACHE_DISABLE")
        patch.setenv("XDG_CACHE_HOME", str(tmp_path))
        patch.setattr(Nvrtc, "createProgram", lambda *args: asked.append(1) or create(*args))
        yield lambda: Gpu().functions and len(asked)


def test_only_the_first_start_compiles(compilations):
    assert [compilations(), compilations()] == [1, 1]


def test_another_source_gpu_or_compiler_is_compiled_anew(compilations, gpu, monkeypatch):
    compilations()
    monkeypatch.setattr(cuda_cache, "source", lambda: "edited")
    assert compilations() == 2
    gpu.capability = 89
    assert compilations() == 3
    monkeypatch.setattr(Nvrtc, "getVersion", lambda _: (13, 0))
    assert compilations() == 4


def test_a_damaged_entry_is_replaced(compilations, tmp_path):
    compilations()
    (entry,) = (tmp_path / "adaptive_odom" / "cuda").iterdir()
    entry.write_bytes(entry.read_bytes()[:-1])
    assert [compilations(), compilations()] == [2, 2]


def test_a_cache_that_cannot_be_written_is_done_without(compilations, tmp_path):
    (tmp_path / "adaptive_odom").write_text("a file where the folder would be")
    assert [compilations(), compilations()] == [1, 2]
