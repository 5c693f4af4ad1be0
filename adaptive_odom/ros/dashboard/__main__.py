"""Opens rqt with the dashboard alone."""

from __future__ import annotations

import sys

import rclpy
from rclpy.signals import SignalHandlerOptions
from rqt_gui.main import Main

PLUGIN = "adaptive_odom.ros.dashboard.plugin.Dashboard"


def main() -> int:
    # rclpy's own handler would shut ROS down under the thread that rqt spins it on.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    # rqt caches its list of plugins, and the list may be older than this package.
    arguments = [sys.argv[0], "--force-discover", *sys.argv[1:]]
    return int(Main(settings_filename="adaptive_odom").main(arguments, standalone=PLUGIN))


if __name__ == "__main__":
    sys.exit(main())
