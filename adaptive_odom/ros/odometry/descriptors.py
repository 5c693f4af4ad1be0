"""The settings, described for rqt_reconfigure and `ros2 param describe`."""

from __future__ import annotations

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor

from adaptive_odom.config import Setting
from adaptive_odom.robust import kernel_names

SLIDER_STEPS = 100  # rqt_reconfigure makes a slider of any range, with so many linear steps
COARSEST_STEP = 0.25  # of the default: a slider that jumps by more cannot explore around it


def descriptor_of(setting: Setting) -> ParameterDescriptor:
    # rqt_reconfigure shows the description alone, so that names the values too.
    values = ", ".join(kernel_names()) if setting.name == "kernel" else setting.accepted
    descriptor = ParameterDescriptor(
        description=f"{setting.help} ({values})" if values else setting.help,
        additional_constraints=values,
        read_only=not setting.live,
    )
    if setting.bounds and _suits_a_slider(setting, setting.bounds[1] - setting.bounds[0]):
        if type(setting.default) is float:
            low, high = map(float, setting.bounds)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        else:
            low, high = map(int, setting.bounds)
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor


def _suits_a_slider(setting: Setting, span: float) -> bool:
    return setting.live and span / SLIDER_STEPS <= COARSEST_STEP * abs(setting.default)
