"""Looks transforms up in a real tf2 buffer: ROS 2's, or else that of Debian's python3-tf2.

The second belongs to the system's Python, which runs this file as a program.
"""

import json
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

DEBIAN = Path("/usr/lib/python3/dist-packages/tf2_py")
IS_INSTALLED = bool(find_spec("tf2_py")) or DEBIAN.exists()


def look_up(links, questions, static=()):
    """For each (target, source, stamp_ns), T_target_source, or None where tf2 has no answer."""
    import numpy as np

    from adaptive_odom.geometry import transform_from

    task = [[_plain(link) for link in links], [_plain(link) for link in static], questions]
    if find_spec("tf2_py"):
        answers = _answers(*task)
    else:
        command = ["/usr/bin/python3", "-I", __file__]
        done = subprocess.run(command, input=json.dumps(task), capture_output=True, text=True)
        assert not done.returncode, done.stderr
        answers = json.loads(done.stdout)
    return [row and transform_from(np.array(row[:3]), np.array(row[3:])) for row in answers]


def _plain(link):
    stamp_ns = link.header.stamp.sec * 10**9 + link.header.stamp.nanosec
    return link.header.frame_id, link.child_frame_id, stamp_ns, _numbers(link)


def _numbers(link):
    shift, turn = link.transform.translation, link.transform.rotation
    return [shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w]


def _answers(links, static, questions):
    import tf2_py
    from geometry_msgs.msg import TransformStamped

    is_ros_2 = hasattr(TransformStamped, "get_fields_and_field_types")
    if is_ros_2:
        from rclpy.time import Time
    else:
        from rospy import Time

    def time_of(stamp_ns):
        return Time(nanoseconds=stamp_ns) if is_ros_2 else Time(*divmod(stamp_ns, 10**9))

    buffer, answers = tf2_py.BufferCore(), []
    for rows, insert in ((links, buffer.set_transform), (static, buffer.set_transform_static)):
        for parent, child, stamp_ns, numbers in rows:
            link = TransformStamped(child_frame_id=child)
            link.header.frame_id = parent
            link.header.stamp = time_of(stamp_ns).to_msg() if is_ros_2 else time_of(stamp_ns)
            shift, turn = link.transform.translation, link.transform.rotation
            shift.x, shift.y, shift.z, turn.x, turn.y, turn.z, turn.w = numbers
            insert(link, "test")
    for target, source, stamp_ns in questions:
        try:
            answers.append(
                _numbers(buffer.lookup_transform_core(target, source, time_of(stamp_ns)))
            )
        except tf2_py.TransformException:
            answers.append(None)
    return answers


if __name__ == "__main__":
    json.dump(_answers(*json.load(sys.stdin)), sys.stdout)
