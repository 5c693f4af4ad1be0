"""A forked child goes on with the `Odometry` that it inherits."""

import subprocess
import sys

# A fork lands on a held lock only by luck, so the child also has to show workers of its own.
FORKING = """
import os, signal, sys, time
from adaptive_odom import Config, Odometry
from adaptive_odom.simulation import simulate

scans = [(s.points, s.stamp, s.point_times) for s, _ in simulate("beams_16", scans=15)]
odometry = Odometry(Config(device="cpu", threads=4))
for index in range(2, 14):
    odometry.register(*scans[index])
    time.sleep(index * 1e-4)  # about when the workers stop spinning and take the lock
    reading, writing = os.pipe()
    if os.fork() == 0:
        signal.alarm(60)
        if index % 4:
            x = odometry.register(*scans[index + 1]).pose[0, 3]
            os.write(writing, f"{x} {len(os.listdir('/proc/self/task'))}".encode())
        del odometry
        os._exit(0)
    assert os.wait()[1] == 0, "the child hung or crashed"
    if index % 4:
        x, threads = map(float, os.read(reading, 100).split())
        assert threads >= 4, "the child has no workers"
assert abs(x - odometry.register(*scans[14]).pose[0, 3]) < 1e-6
"""


def test_a_forked_child_registers_and_ends_without_hanging():
    result = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
