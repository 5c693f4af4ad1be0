"""Whether the odometry node drops scans while the map node runs. Needs ROS and a quiet machine."""

from __future__ import annotations

import argparse
import os
import signal
import subprocess
import sys
import tempfile
import time

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from adaptive_odom.ros import fastdds_profile
from adaptive_odom.ros.messages import header_of, scan_message
from adaptive_odom.ros.playback.node_process import running_node
from adaptive_odom.simulation.sensors import SWEEP, SWEEP_NS
from benchmarks.node_latency import START_NS, shuttle
from benchmarks.report import table, verdict


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.mapping.node", description=__doc__)
    parser.add_argument("--seconds", type=int, default=60, help="of 2 MB scans at 10 Hz")
    count = round(parser.parse_args().seconds / SWEEP)
    os.environ[fastdds_profile.variable()] = str(fastdds_profile.profile_path())
    messages, poses, reports = [scan_message(scan) for scan in shuttle()], [], []

    with running_node() as node, tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "adaptive_odom.ros.mapping", "--ros-args"]
        command += ["-r", f"__ns:=/run_{os.getpid()}", "-r", "/diagnostics:=map_diagnostics"]
        with subprocess.Popen([*command, "-p", f"map_file:={folder}/map.pcd"]) as map_node:
            try:
                node.listen(Odometry, "adaptive_odom/odom", poses.append)
                node.listen(DiagnosticArray, "map_diagnostics", reports.append)
                node.wait_for(lambda: len(reports) > 4, "the map node")
                start = time.monotonic()
                for number in range(count):
                    time.sleep(max(start + number * SWEEP - time.monotonic(), 0))
                    message = messages[number % len(messages)]
                    message.header = header_of(START_NS + number * SWEEP_NS, "lidar")
                    node.player.publisher.publish(message)
                time.sleep(2.0)
                mapped = int(reports[-1].status[0].values[0].value)
            finally:
                map_node.send_signal(signal.SIGINT)
    header = ("Scans sent", "Poses", "In the map 2 s later", "Target: a pose for each")
    print(table(header, [(count, len(poses), mapped, verdict(len(poses) == count))]))


if __name__ == "__main__":
    main()
