"""Every setting of the estimator, once: type, default, range, unit and help."""

from __future__ import annotations

import difflib
import numbers
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeVar

DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
NO_TOPIC = ("", "none", "false", "off", "no")  # ROS reads the last three as False
AnyConfig = TypeVar("AnyConfig", bound="Config")


@dataclass(frozen=True)
class Setting:
    """What front ends need to know to declare, parse and document one field."""

    name: str
    default: Any
    help: str
    unit: str = ""
    bounds: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    live: bool = False  # may change between two scans

    @property
    def is_word_or_number(self) -> bool:
        """Its default is a word such as auto, and any other value a number within its bounds."""
        return isinstance(self.default, str) and self.bounds is not None

    @property
    def accepted(self) -> str:
        """The values that it takes, in words; empty if its type says it all."""
        if not self.bounds:
            return ", ".join(self.choices)
        span = f"{self.bounds[0]:g} to {self.bounds[1]:g} {self.unit}".rstrip()
        return f"{self.default}, or {span}" if self.is_word_or_number else span

    def checked(self, value: Any) -> Any:
        """Return the value in the setting's own type, or raise ValueError with the reason."""
        if self.is_word_or_number:
            return self._checked_word_or_number(value)
        kind = type(self.default)
        accepted: Any = {float: numbers.Real, int: numbers.Integral}.get(kind, kind)
        if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
            wanted = {float: "a number", int: "a whole number", bool: "true or false", str: "text"}
            raise ValueError(f"{self.name} must be {wanted[kind]}, not {value!r}")
        if self.bounds and not self.bounds[0] <= value <= self.bounds[1]:
            span = f"{self.bounds[0]:g} and {self.bounds[1]:g} {self.unit}".rstrip()
            raise ValueError(f"{self.name} must lie between {span}, not {value!r}")
        if self.choices and value not in self.choices:
            raise ValueError(f"{self.name} must be one of {', '.join(self.choices)}, not {value!r}")
        return kind(value)

    def _checked_word_or_number(self, value: Any) -> Any:
        if isinstance(value, str):
            if value.strip().lower() == self.default:
                return self.default
            if not DECIMAL.fullmatch(value.strip()):
                raise ValueError(
                    f"{self.name} must be {self.default} or a number such as 0.2, not {value!r}"
                )
            value = float(value)
        return replace(self, default=0.0).checked(value)


def setting(default: Any, help: str, **details: Any) -> Any:
    """Declare a dataclass field; `details` are the other members of `Setting`."""
    return field(default=default, metadata={"help": help, **details})


def keyword_setting(default: Any, help: str, **details: Any) -> Any:
    """A setting that takes no position, so that adding it moves no field of a subclass."""
    return field(default=default, kw_only=True, metadata={"help": help, **details})


def settings_of(config_class: type[Any]) -> dict[str, Setting]:
    declared = (f for f in fields(config_class) if f.metadata)
    return {f.name: Setting(f.name, f.default, **f.metadata) for f in declared}


def values_of(config: Config) -> dict[str, Any]:
    """By name, as in a settings file. A plugin's are there only if they were set."""
    own = {name: getattr(config, name) for name in settings_of(type(config))}
    return own | dict(config.plugin_settings)


def with_values(config: AnyConfig, values: Mapping[str, Any]) -> AnyConfig:
    """Like `dataclasses.replace`, but a name may also be a plugin's, such as `dcs.width`."""
    own = {name: value for name, value in values.items() if "." not in name}
    others = {name: value for name, value in values.items() if name not in own}
    return replace(config, **own, plugin_settings={**config.plugin_settings, **others})


def kernel_values(kernel: str) -> dict[str, Any]:
    """A kernel is a name, or `name:scale` with its own `kernel_scale`."""
    name, colon, scale = (part.strip() for part in kernel.partition(":"))
    if colon and not DECIMAL.fullmatch(scale):
        raise ValueError(f"'{kernel}' is neither a kernel's name nor name:scale")
    return {"kernel": name, "kernel_scale": float(scale)} if colon else {"kernel": name}


def nearest_name_hint(name: str, known: Iterable[str]) -> str:
    """The tail of a message about a misspelt name; empty when nothing is close."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f"; did you mean '{close[0]}'?" if close else ""


@dataclass(frozen=True)
class Config:
    """The defaults serve every scene. A bad value raises ValueError with the reason."""

    kernel: str = setting("adaptive", "Robust kernel: a built-in name or a plugin's", live=True)
    kernel_scale: float = setting(
        0.1,
        "Width of a fixed kernel, final width of gnc, or pre-set scale of rko and srko_const",
        unit="m",
        bounds=(1e-4, 100.0),
        live=True,
    )
    kernel_alpha: float = setting(
        0.0, "Shape of the fixed barron kernel", bounds=(-100.0, 2.0), live=True
    )
    kernel_tau: float = setting(
        10.0,
        "Where rko and srko truncate their partition function, in units of their scale",
        bounds=(2.0, 1000.0),
        live=True,
    )
    kernel_alpha_min: float = setting(
        -10.0, "Lowest alpha on the grid of rko and srko", bounds=(-20.0, 2.0), live=True
    )
    kernel_alpha_step: float = setting(
        0.1, "Spacing of the alpha grid of rko and srko", bounds=(0.05, 2.0), live=True
    )
    kernel_c_step: float = setting(
        0.05,
        "Spacing and lowest value of srko's c grid, in units of its scale",
        bounds=(0.001, 10.0),
        live=True,
    )
    kernel_c_count: int = setting(40, "Values on srko's c grid", bounds=(1, 200), live=True)
    kernel_gnc_factor: float = setting(
        1.4, "What gnc divides its squared width by per iteration", bounds=(1.01, 100.0), live=True
    )
    device: str = setting(
        "auto",
        "Where to compute; auto takes a GPU that passes a self-check and is faster than the CPU",
        choices=("auto", "cpu", "cuda"),
    )
    threads: int = setting(0, "CPU threads; 0 takes the cores at hand, up to 4", bounds=(0, 64))
    min_range: float = setting(0.5, "Nearer points are ignored", unit="m", bounds=(0.0, 1000.0))
    max_range: float = setting(
        100.0,
        "Farther points are ignored, and the map ends here",
        unit="m",
        bounds=(1.0, 1000.0),
    )
    voxel_size: float = setting(
        0.0, "Size that scans are thinned to; 0 follows the data", unit="m", bounds=(0.0, 10.0)
    )
    deskew: bool = setting(True, "Use point times to undo the motion within a sweep")
    time_field: str = setting("auto", "Name of the cloud's point time field; auto detects it")
    time_unit: str = setting(
        "auto", "Unit of the point times", choices=("auto", "s", "ms", "us", "ns")
    )
    time_origin: str = setting(
        "auto",
        "What point times count from: the header stamp, the clock's zero, or any clock with the "
        "stamp at that end of the sweep",
        choices=("auto", "relative", "absolute", "sweep_start", "sweep_end"),
    )
    effort: float = keyword_setting(
        1.0, "Scales the number of points that are matched to the map", bounds=(0.25, 16.0)
    )
    elevation_offset: float | str = keyword_setting(
        "auto",
        "Angle to add to every beam's elevation; auto learns it while driving",
        unit="degrees",
        bounds=(-5.0, 5.0),
    )
    imu_topic: str = keyword_setting(
        "auto", "IMU topic; auto takes the LiDAR's own, and none uses no IMU"
    )
    wheel_topic: str = keyword_setting("", "Topic of the wheels' twist; empty uses no wheels")
    level_frame: bool = keyword_setting(
        False, "Turn the frame of the poses so that z is up, by the IMU"
    )
    bin_format: str = keyword_setting(
        "auto",
        "Fields of a .bin row, as in x,y,z,intensity,time:float64, or kitti, nuscenes, boreas or "
        "nclt; auto detects them",
    )
    sensor_origin: str = keyword_setting(
        "auto", "Where the rays begin in the cloud's frame, as x,y,z in metres; auto finds it"
    )
    # By full name, as in {"dcs.width": 2.0}. Each plugin declares its own; `make_kernel` checks.
    plugin_settings: Mapping[str, Any] = field(default_factory=dict, kw_only=True, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.kernel, str):
            for name, value in kernel_values(self.kernel).items():
                object.__setattr__(self, name, value)
        object.__setattr__(self, "plugin_settings", dict(self.plugin_settings))
        for name, described in settings_of(type(self)).items():
            object.__setattr__(self, name, described.checked(getattr(self, name)))
        if self.min_range >= self.max_range:
            raise ValueError(
                f"min_range ({self.min_range:g} m) must be below max_range ({self.max_range:g} m)"
            )
        self._check_aiding_topics()
        self._check_sensor_origin()

    @property
    def fixed_sensor_origin(self) -> tuple[float, ...] | None:
        """In the cloud's frame, or None if it is to be found."""
        if self.sensor_origin == "auto":
            return None
        return tuple(map(float, self.sensor_origin.split(",")))

    @property
    def fixed_elevation_offset(self) -> float | None:
        """In degrees, or None if it is to be learned."""
        return None if isinstance(self.elevation_offset, str) else self.elevation_offset

    def _check_sensor_origin(self) -> None:
        """Leaves "auto" or "x,y,z"."""
        words = self.sensor_origin.lower().strip("[]() ").replace(",", " ").split()
        is_place = len(words) == 3 and all(
            DECIMAL.fullmatch(word) and abs(float(word)) <= 1000 for word in words
        )
        if not is_place and words != ["auto"]:
            raise ValueError(
                "sensor_origin must be auto, or x,y,z within 1000 m such as 1.2,0,1.8, "
                f"not {self.sensor_origin!r}"
            )
        object.__setattr__(self, "sensor_origin", ",".join(words))

    def _check_aiding_topics(self) -> None:
        """Leaves "auto", "none" or a name in `imu_topic`, and "" or a name in `wheel_topic`."""
        imu, wheels = self.imu_topic.strip(), self.wheel_topic.strip()
        if imu.lower() in NO_TOPIC:
            imu = "none"
        elif imu.lower() in ("auto", "true"):
            imu = "auto"
        if wheels.lower() in ("auto", "true"):
            raise ValueError(
                f"wheel_topic must name a topic or be empty, not {wheels!r}: "
                "a twist topic may as well hold commands, or another filter's output"
            )
        object.__setattr__(self, "imu_topic", imu)
        object.__setattr__(self, "wheel_topic", "" if wheels.lower() in NO_TOPIC else wheels)
