import pytest

from adaptive_odom.evaluation.libraries import missing_library


def advice(module):
    return missing_library(ModuleNotFoundError(f"No module named '{module}'", name=module))


@pytest.mark.parametrize(
    ("module", "package"),
    [("yaml", "PyYAML"), ("lzf", "python-neo-lzf"), ("rosbags.rosbag2", "rosbags")],
)
def test_a_known_module_is_asked_for_by_its_package(module, package):
    assert f"`pip install {package}" in advice(module)


def test_the_name_of_another_module_is_not_taken_for_that_of_a_package():
    assert "'backports'; `pip install .`" in advice("backports")
