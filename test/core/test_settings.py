import inspect
import math

import pytest

from adaptive_odom.config import Config, settings_of
from adaptive_odom.io.settings_file import format_settings, parse_setting, read_settings
from adaptive_odom.node_config import NodeConfig


@pytest.mark.parametrize(
    ("given", "degrees"),
    [(0.2, 0.2), ("0.2", 0.2), (" -2e-1 ", -0.2), (0, 0.0), ("0", 0.0), ("Auto", None)],
)
def test_the_elevation_offset_is_auto_or_a_number_in_any_spelling(given, degrees, tmp_path):
    config = Config(elevation_offset=given)
    assert config.fixed_elevation_offset == degrees
    assert config.elevation_offset == ("auto" if degrees is None else degrees)
    parsed = parse_setting("elevation_offset", str(given), settings_of(Config))
    assert parsed == config.elevation_offset
    (tmp_path / "config.yaml").write_text(format_settings(config))
    assert Config(**read_settings(tmp_path / "config.yaml", Config, pytest.fail)) == config


@pytest.mark.parametrize(
    "given", ["0,2", "1_0", "nan", "", "up", math.nan, 30, "1e999", True, None]
)
def test_any_other_elevation_offset_is_refused(given):
    with pytest.raises(ValueError, match="elevation_offset must"):
        Config(elevation_offset=given)


def test_aiding_is_turned_off_in_one_way_however_that_is_spelt():
    for word in ("", "none", "None", "False", "off"):
        config = Config(imu_topic=word, wheel_topic=word)
        assert (config.imu_topic, config.wheel_topic) == ("none", "")
    assert Config(imu_topic="/Ouster/IMU").imu_topic == "/Ouster/IMU"
    with pytest.raises(ValueError, match="wheel_topic must name a topic"):
        Config(wheel_topic="auto")


def test_new_settings_move_no_positional_argument():
    parameters = inspect.signature(NodeConfig).parameters.values()
    names = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert names[17:19] == ["time_origin", "topic"]
