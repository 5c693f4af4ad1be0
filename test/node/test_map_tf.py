"""The map node on /tf, among whatever else a robot sends there."""

import numpy as np
import pytest
import tf2_buffer
from diagnostic_msgs.msg import DiagnosticStatus
from map_rig import TF_REMAPS, Mapping, matrix_of
from point_worlds import distances, pose
from ros_rig import stamp_of

from adaptive_odom import Status
from adaptive_odom.geometry import invert
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.mapping import PosedScan
from adaptive_odom.ros.messages import TFMessage, header_of, transform_message

pytestmark = pytest.mark.skipif(not TFMessage, reason="needs tf2_msgs")
needs_tf2 = pytest.mark.skipif(not tf2_buffer.IS_INSTALLED, reason="needs tf2_py or python3-tf2")
SECOND, PERIOD, START = 10**9, 10**8, 1_700_000_000 * 10**9
NO_POINTS = np.empty((0, 3))
FOOT = pose(0.1, 0, 0.2)  # T_footprint_base


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def truth(stamp_ns):
    """Ahead at 2 m/s, far from the origin."""
    return pose(87, 5, yaw=0.5) @ pose(2 * (stamp_ns - START) / SECOND)


def wheels(stamp_ns):
    """They began elsewhere, and count a fifth too much."""
    return pose(-3, 1, yaw=-1.0) @ pose(2.4 * (stamp_ns - START) / SECOND)


def drive(numbers, T_odom_map=None, points=NO_POINTS):
    """The map is in the first epoch's frame, since it has no points to close a loop with."""
    stamps = [START + number * PERIOD for number in numbers]
    poses = [truth(ns) if T_odom_map is None else T_odom_map @ truth(ns) for ns in stamps]
    states = [Status.STARTED, *[Status.OK] * (len(stamps) - 1)]
    return [PosedScan(*row, points) for row in zip(stamps, poses, states, strict=True)]


def link(stamp_ns, parent, child, transform):
    return transform_message(header_of(stamp_ns, parent), child, transform)


def own(scan, frame="odom"):
    return [link(scan.stamp_ns, frame, "base_link", scan.pose)]


def inverted(scan):
    return [link(scan.stamp_ns, "base_link", "odom_lidar", invert(scan.pose))]


def by_wheels(scan):
    """At stamps of their own, and to a frame below which the base is fixed."""
    stamps = (scan.stamp_ns - PERIOD // 3, scan.stamp_ns + PERIOD // 4)
    return [link(ns, "odom", "base_footprint", wheels(ns)) for ns in stamps]


class Robot(Mapping):
    def __init__(self, rig, static=(), **settings):
        super().__init__(rig, **settings)
        self._tf, self.static = self.listen(TFMessage, "map_tf", listeners=2), list(static)
        if static:
            self.send("map_tf_static", TFMessage(transforms=self.static))
            tree = self.node._broadcaster._tree
            rig.wait(lambda: all(tree.has_parent(entry.child_frame_id) for entry in static))

    def links(self, *frames):
        links = [entry for message in self._tf for entry in message.transforms]
        return [e for e in links if set(frames) <= {e.header.frame_id, e.child_frame_id}]

    def wait_for_link(self, frame, stamp_ns):
        self.rig.wait(lambda: stamp_ns in map(stamp_of, self.links("map", frame)))


ON_FOOT = [link(0, "base_footprint", "base_link", FOOT)] if TFMessage else []
IN_WORLD = [link(0, "world", "odom", pose(9, 9))] if TFMessage else []
# What is on /tf and /tf_static, the odometry's frame, the map node's settings, and its link.
ROBOTS = {
    "own": (own, [], "odom", {}, ("map", "odom")),
    "wheels": (by_wheels, ON_FOOT, "odom", {}, ("map", "odom")),
    "wheels, named apart": (by_wheels, ON_FOOT, "odom_lidar", {}, ("map", "odom")),
    "inverted": (inverted, [], "odom_lidar", {}, ("odom_lidar", "map")),
    "inverted below wheels": (
        lambda scan: by_wheels(scan) + inverted(scan), ON_FOOT, "odom_lidar", {}, ("map", "odom")
    ),
    "map inverted": (by_wheels, ON_FOOT, "odom_lidar", {"invert_tf": True}, ("odom", "map")),
    "odom has a parent": (own, IN_WORLD, "odom", {}, ("odom", "map")),
}  # fmt: skip


@pytest.mark.parametrize("name", ROBOTS)
def test_tf_is_one_tree_that_has_the_base_where_the_pose_is(name, rig):
    links, static, frame, settings, (parent, child) = ROBOTS[name]
    robot, scans = Robot(rig, static, **settings), drive(range(18))
    robot.feed(scans, frame=frame, links=links)
    last_ns, odom = scans[-1].stamp_ns, child if parent == "map" else parent
    robot.wait_for_link(odom, last_ns + SECOND)
    rig.wait(lambda: stamp_of(robot.poses[-1]) == last_ns)
    assert distances(matrix_of(robot.poses[-1]), truth(last_ns)) < 1e-6

    edges = {(e.header.frame_id, e.child_frame_id) for e in robot.links() + static}
    assert (parent, child) in edges and len({child for _, child in edges}) == len(edges)
    assert frame in {name for edge in edges for name in edge} or settings
    newest = StaticFrames()
    newest.add(robot.links() + static)
    if "base_footprint" in newest.links:
        newest.links["base_footprint"] = ("odom", wheels(last_ns))
    np.testing.assert_allclose(newest.lookup("map", "base_link"), truth(last_ns), atol=1e-6)


@needs_tf2
def test_tf2_has_the_base_where_the_pose_is_and_a_controller_need_not_wait(rig):
    robot, scans = Robot(rig, ON_FOOT, transform_tolerance=0.3), drive(range(12))
    robot.feed(scans, links=by_wheels)
    last_ns = scans[-1].stamp_ns
    robot.wait_for_link("odom", last_ns + 3 * PERIOD)
    questions = [("map", "base_link", last_ns)]
    questions += [("odom", "map", last_ns + ahead * PERIOD) for ahead in (2, 4)]
    base, soon, too_late = tf2_buffer.look_up(robot.links(), questions, ON_FOOT)
    # As with AMCL, the wheels carry the base for the tolerance, and here they gain 0.4 m/s.
    assert distances(base, truth(last_ns)) == pytest.approx(0.3 * 0.4, abs=1e-3)
    assert soon is not None and too_late is None


@needs_tf2
def test_a_transform_that_was_dated_ahead_does_not_outlive_its_epoch(rig):
    robot = Robot(rig)
    robot.feed(drive(range(15), points=np.eye(3)), links=own, speed=2.0)
    robot.wait_for_link("odom", START + 14 * PERIOD + SECOND)
    after = drive(range(15, 30), T_odom_map=invert(truth(START + 15 * PERIOD)))
    robot.feed(after, epoch=1, links=own, speed=2.0)
    robot.wait_for_report("searching")
    assert max(map(stamp_of, robot.poses)) < after[0].stamp_ns
    stamps = [scan.stamp_ns + PERIOD // 2 for scan in after[:-1]]
    found = tf2_buffer.look_up(robot.links(), [("map", "base_link", ns) for ns in stamps])
    assert [transform is not None for transform in found] == [True] * 9 + [False] * 5
    assert distances(found[:9], [truth(ns) for ns in stamps[:9]]).max() < 0.01


def test_beside_the_real_odometry_no_pose_follows_its_reset(rig, scans):
    odometry = rig.start(*TF_REMAPS, invert_tf=True)
    robot = Robot(rig)
    robot.wait_for_odometry(odometry)
    before = odometry.track(*scans[:8])
    robot.wait_for_link("odom", stamp_of(before[-1]) + SECOND)
    edges = {(entry.header.frame_id, entry.child_frame_id) for entry in robot.links()}
    assert edges == {(before[-1].child_frame_id, "odom"), ("odom", "map")}
    odometry.trigger("reset")
    odometry.track(*scans[8:11])
    robot.wait_for_report("searching")
    assert stamp_of(robot.poses[-1]) == stamp_of(before[-1])


def stopped(scan):
    return by_wheels(scan) if scan.stamp_ns == START else []


def with_amcl(scan):
    return [*own(scan), link(scan.stamp_ns + SECOND + 7, "map", "odom", np.eye(4))]


def in_a_loop(scan):
    return [*own(scan, "odom_lidar"), *inverted(scan)]


@pytest.mark.parametrize(
    ("links", "static", "frame", "cause"),
    [
        (stopped, ON_FOOT, "odom", "no odom -> base_link at the scans' stamps"),
        (with_amcl, [], "odom", "Another node sends map -> odom"),
        (in_a_loop, [], "odom_lidar", "loop: base_link -> odom_lidar -> base_link"),
        (None, [], "map", "map_frame 'map' is one of the odometry's frames"),
    ],
)
def test_a_tree_that_cannot_serve_is_reported(links, static, frame, cause, rig):
    robot = Robot(rig, static)
    robot.feed(drive(range(0, 40, 5)), frame=frame, links=links)
    assert robot.wait_for_report(cause).level == DiagnosticStatus.ERROR
    assert links is with_amcl or all(stamp_of(e) <= START + SECOND for e in robot.links("map"))


def test_tf_can_be_left_to_a_filter(rig):
    mapping = Mapping(rig, tf_broadcast=False)
    mapping.feed(drive(range(3)))
    assert rig.wait(lambda: mapping.poses) and not mapping.node.count_publishers("map_tf")
