import functools
import shutil

import pytest
from cuda_harness import forget_the_gpu, host_gpu

from adaptive_odom.compute.cuda_library import has_cupy, has_driver
from adaptive_odom.simulation import simulate


@pytest.fixture(scope="session")
def harness():
    """`with harness(mode) as gpu:` runs the CUDA back end on the host."""
    if not shutil.which("g++"):
        pytest.skip("the harness needs g++")
    return host_gpu


@pytest.fixture
def gpu(harness):
    with harness() as gpu:
        yield gpu


@pytest.fixture(params=["harness", pytest.param("physical", marks=pytest.mark.gpu)])
def any_gpu(request):
    """The test runs in the harness, and again on a physical GPU if there is one."""
    if request.param == "harness":
        request.getfixturevalue("gpu")
    elif not (has_driver() and has_cupy()):
        pytest.skip("needs a physical GPU, and the cuda12 or cuda13 extra")
    forget_the_gpu()


@pytest.fixture(scope="session")
def cupy():
    if not has_cupy():
        pytest.skip("needs the cuda12 or cuda13 extra")
    import cupy

    return cupy


@pytest.fixture(scope="session")
def drive():
    """`drive(scene, count)` is that many simulated scans, or all, as arguments of `register`."""

    @functools.cache
    def scans(scene, count=None):
        return [(s.points, s.stamp, s.point_times) for s, _ in simulate(scene, scans=count)]

    return scans
