"""The `odom_node` executable."""

from __future__ import annotations

import sys
from typing import Any

from adaptive_odom.ros.spin import run_node


def main() -> int:
    return run_node("odom_node", _make_node)


def _make_node() -> Any:
    from adaptive_odom.ros.odometry.node import OdometryNode

    return OdometryNode()


if __name__ == "__main__":
    sys.exit(main())
