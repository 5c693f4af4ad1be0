"""The `map_node` executable."""

from __future__ import annotations

import os
import sys
from typing import Any

from adaptive_odom.ros.spin import run_node

NICENESS = 5  # on a busy machine the odometry goes first, and a save still ends


def main() -> int:
    def make_node() -> Any:
        from adaptive_odom.ros.mapping.node import MapNode

        return MapNode()

    os.nice(NICENESS)
    return run_node("map_node", make_node)


if __name__ == "__main__":
    sys.exit(main())
