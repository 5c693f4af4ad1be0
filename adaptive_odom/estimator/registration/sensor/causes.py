"""Says in words what is wrong with a scan's ranges."""

from __future__ import annotations

from statistics import median

import numpy as np

from adaptive_odom.config import Config, settings_of
from adaptive_odom.geometry import Array
from adaptive_odom.scan import is_return

_, LONGEST_RANGE = settings_of(Config)["max_range"].bounds or (0.0, np.inf)
NOTABLE_SHARE = 0.005  # of the points; fewer beyond max_range would not have fixed a pose
FAR_OFF = 20.0  # a cloud this many times farther away than it is wide is not around its origin


def range_fault(rays: Array, config: Config) -> str:
    """Why the range filter takes so much of this sample of a scan. Empty if it does not."""
    points = rays[is_return(rays)].astype(float)
    if len(points) == 0:
        return ""
    ranges = np.linalg.norm(points, axis=1)
    typical, beyond = median(ranges.tolist()), ranges[ranges > config.max_range]
    if typical > config.max_range:
        middle = np.median(points, axis=0)
        if typical > FAR_OFF * np.median(np.linalg.norm(points - middle, axis=1)):
            return (
                f"the points lie together {typical:,.0f} m from their origin, beyond max_range "
                f"({config.max_range:g} m): give them in the sensor's frame, not the world's"
            )
    if typical > LONGEST_RANGE:
        return (
            f"the median range is {typical:,.0f}, so the coordinates seem to be in millimetres "
            "or centimetres: give them in metres"
        )
    if len(beyond) > NOTABLE_SHARE * len(ranges):
        return (
            f"{len(beyond) / len(ranges):.0%} of the points lie beyond max_range "
            f"({config.max_range:g} m), at about {np.median(beyond):,.0f} m: raise max_range"
            + (", or check that the unit is metres" if typical > config.max_range else "")
        )
    if typical <= config.min_range:
        return (
            f"most points are nearer than min_range ({config.min_range:g} m): "
            "the sensor may be covered, or the unit may not be metres"
        )
    return ""
