"""Dense maps, loop closure and localisation, on top of the odometry's poses and scans."""

from adaptive_odom.mapping.fix import Fix
from adaptive_odom.mapping.localisation.localiser import Localiser
from adaptive_odom.mapping.mapper import Loop, Mapper
from adaptive_odom.mapping.posed_scan import PosedScan

__all__ = ["Fix", "Localiser", "Loop", "Mapper", "PosedScan"]
