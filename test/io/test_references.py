"""References in the layouts of the usual data sets, and in other bags."""

import numpy as np
import pytest
from recorded import ROS2, clouds, odometry, random_scans, static_tf, write_ros1, write_ros2
from scipy.spatial.transform import Rotation

from adaptive_odom.io.bag.writer import header_message
from adaptive_odom.io.cloud_file import write_cloud
from adaptive_odom.io.recording import open_recording
from adaptive_odom.io.trajectory_file import read_trajectory

SCANS = random_scans(12, points=10)
STAMPS = [scan.stamp_ns for scan in SCANS]
YAWS = np.linspace(0, 1.1, 12)
ANGLES = np.column_stack([np.sin(YAWS) / 9, -YAWS / 30, YAWS])
TURNS = Rotation.from_euler("xyz", ANGLES)
XYZ = np.column_stack([np.sin(YAWS), 1 - np.cos(YAWS), YAWS**2 / 60]) * 10
POSES = np.tile(np.eye(4), (12, 1, 1))
POSES[:, :3, :3], POSES[:, :3, 3] = TURNS.as_matrix(), XYZ
QUATERNIONS, MATRICES = TURNS.as_quat(), POSES.reshape(12, 16)
SPLIT = [f"{stamp // 10**9},{stamp % 10**9}" for stamp in STAMPS]
DATES = [f"{np.datetime64(stamp, 'ns')}Z" for stamp in STAMPS]


def read(folder, header, times, *blocks, **options):
    numbers = (",".join(f"{value:.9f}" for value in row) for row in np.column_stack(blocks))
    lines = numbers if times is None else map("{},{}".format, times, numbers)
    (folder / "reference.csv").write_text("\n".join([header, *lines]))
    warnings = []
    return read_trajectory(folder / "reference.csv", warnings.append, **options), warnings


LAYOUTS = {
    "sec and nsec": ("#sec,nsec,x,y,z,qx,qy,qz,qw", SPLIT, XYZ, QUATERNIONS),
    "sec and nsec, no units": (
        "sec,nsec,x,y,z,qx,qy,qz,qw\n" + ",".join("-" * 9),
        SPLIT,
        XYZ,
        QUATERNIONS,
    ),
    "secs and nanosec": ("stamp.secs,stamp.nanosec,px,py,pz,qx,qy,qz,qw", SPLIT, XYZ, QUATERNIONS),
    "two columns, unnamed": ("", SPLIT, XYZ, QUATERNIONS),
    "two columns and angles": ("", SPLIT, XYZ, ANGLES),
    "two columns and a matrix": ("", SPLIT, MATRICES[:, :12]),
    "ros2 topic echo": (
        "",
        [f"{t},odom,base" for t in SPLIT],
        XYZ,
        QUATERNIONS,
        np.zeros((12, 78)),
    ),
    "numbered": ("", [f"{i},{t}" for i, t in enumerate(STAMPS)], XYZ, QUATERNIONS),
    "3x4": ("", STAMPS, MATRICES[:, :12]),
    "4x4": ("", STAMPS, MATRICES),
    "named 3x4": ("t,r11,r12,r13,tx,r21,r22,r23,ty,r31,r32,r33,tz", STAMPS, MATRICES[:, :12]),
    "radians": ("", STAMPS, XYZ, ANGLES),
    "degrees": ("", STAMPS, XYZ, np.degrees(ANGLES)),
    "named angles": (
        "t,yaw_deg,pitch_deg,roll_deg,x,y,z",
        STAMPS,
        np.degrees(ANGLES)[:, ::-1],
        XYZ,
    ),
    "q0 first": ("time,x,y,z,q0,q1,q2,q3", STAMPS, XYZ, np.roll(QUATERNIONS, 1, axis=1)),
    "mm": ("date,x [mm],y [mm],z [mm],qx,qy,qz,qw", DATES, XYZ * 1000, QUATERNIONS),
    "row of units": (
        "t,x,y,z,yaw,pitch,roll\nns,cm,cm,cm,°,°,°",
        STAMPS,
        XYZ * 100,
        np.degrees(ANGLES)[:, ::-1],
    ),
    "a label": ("# Format: time x y z qw qx qy qz", STAMPS, XYZ, np.roll(QUATERNIONS, 1, axis=1)),
    "prose": ("# the path of our robot in the x y plane", STAMPS, XYZ, QUATERNIONS),
    "no time": ("", None, XYZ, QUATERNIONS),
    "frame numbers": ("frame,x,y,z,qx,qy,qz,qw", range(12), XYZ, QUATERNIONS),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_poses(tmp_path, layout):
    reference, warnings = read(tmp_path, *LAYOUTS[layout])
    np.testing.assert_allclose(reference.poses, POSES, atol=1e-7)
    stamps = None if reference.stamps_ns is None else reference.stamps_ns.tolist()
    assert stamps == (None if layout in ("no time", "frame numbers") else STAMPS)
    assert reference.has_orientation and warnings == []


@pytest.mark.parametrize(
    ("header", "times", "more", "said"),
    [
        ("", STAMPS, [], ""),
        ("", SPLIT, [], ""),
        ("GPSTime,easting,northing,altitude,heading", STAMPS, [YAWS], "heading are not used"),
        ("", None, [], "read as x y z"),
        ("", STAMPS, [np.tile([0, 0, 0, 1], (12, 1))], "never changes"),
        ("", STAMPS, [np.zeros((12, 4))], "never changes"),
        ("", STAMPS, [np.zeros((12, 3))], "never changes"),
    ],
)
def test_positions_alone_are_marked(tmp_path, header, times, more, said):
    reference, warnings = read(tmp_path, header, times, XYZ, *more)
    np.testing.assert_allclose(reference.poses[:, :3, 3], XYZ, atol=1e-8)
    assert not reference.has_orientation and (reference.poses[:, :3, :3] == np.eye(3)).all()
    assert said in "".join(warnings) and len(warnings) == bool(said)


def test_a_reference_in_the_plane(tmp_path):
    reference, _ = read(tmp_path, "time,x,y,theta", STAMPS, XYZ[:, :2], YAWS)
    np.testing.assert_allclose(reference.poses[:, :3, 3], XYZ * [1, 1, 0], atol=1e-8)
    np.testing.assert_allclose(reference.poses[:, 1, 0], np.sin(YAWS), atol=1e-8)
    reference, _ = read(tmp_path, "time,x,y", STAMPS, XYZ[:, :2])
    assert reference.stamps_ns.tolist() == STAMPS and not reference.has_orientation


def test_scan_numbers_are_not_taken_for_seconds(tmp_path):
    reference, warnings = read(tmp_path, "", range(12), MATRICES[:, :12])
    assert reference.stamps_ns is None and "the scan's number" in warnings[0]
    with pytest.raises(ValueError, match="seconds, or scan numbers with gaps"):
        read(tmp_path, "", [1, *range(5, 16)], MATRICES[:, :12])


def test_a_height_of_one_metre_is_no_quaternion(tmp_path):
    reference, _ = read(tmp_path, "", np.arange(12) / 10, XYZ[:, :2], np.ones(12), ANGLES / 8)
    assert reference.stamps_ns[1] == 10**8


def test_a_straight_drive_may_keep_its_orientation(tmp_path):
    reference, warnings = read(tmp_path, "", STAMPS, XYZ * [1, 0, 0], np.zeros((12, 3)))
    assert reference.has_orientation and warnings == []


def test_the_path_tells_small_degrees_and_unwrapped_radians(tmp_path):
    for turn, unit in ((0.08, np.degrees(1)), (9.0, 1)):
        yaws = np.linspace(0, turn, 200)
        circle = np.column_stack([np.sin(yaws), 1 - np.cos(yaws), 0 * yaws]) * 50
        reference, _ = read(tmp_path, "", np.arange(200) / 10, circle, np.outer(yaws, [0, 0, unit]))
        np.testing.assert_allclose(reference.poses[:, 1, 0], np.sin(yaws), atol=1e-7)


def test_latitude_and_longitude_become_metres(tmp_path):
    places = np.array([[45, 9, 100], [45.001, 9, 100], [45, 9.001, 103]])
    reference, _ = read(tmp_path, "time,latitude,longitude,altitude", STAMPS[:3], places)
    # At 45 degrees, a degree of latitude has 111.132 km and one of longitude 78.847 km.
    expected = [[0, 0, 0], [0, 111.132, 0], [78.847, 0, 3]]
    np.testing.assert_allclose(reference.poses[:, :3, 3], expected, atol=0.004)


def test_no_row_is_dropped_in_silence(tmp_path):
    rows = np.column_stack([XYZ, QUATERNIONS])
    rows[0] = np.nan
    reference, warnings = read(tmp_path, "", [*STAMPS[:10], STAMPS[3], STAMPS[4]], rows)
    np.testing.assert_allclose(reference.poses, POSES[1:10], atol=1e-7)
    assert "1 of the rows" in warnings[0] and "2 of the 11 poses" in warnings[1]


def test_quick_milliseconds_are_told_by_the_length_of_the_drive(tmp_path):
    reference, warnings = read(tmp_path, "", range(0, 60, 5), XYZ, QUATERNIONS, duration=0.05)
    assert reference.stamps_ns[-1] == 55_000_000 and "as milliseconds" in warnings[0]
    reference, warnings = read(tmp_path, "", range(0, 60, 5), XYZ, QUATERNIONS, duration=50)
    assert reference.stamps_ns[-1] == 55 * 10**9 and warnings == []


def test_a_reference_beside_the_scans_is_taken(tmp_path):
    (tmp_path / "scans").mkdir()
    for stamp in STAMPS[:2]:
        write_cloud(tmp_path / f"scans/{stamp}.pcd", XYZ)
    read(tmp_path, "", STAMPS, XYZ, QUATERNIONS)
    (tmp_path / "reference.csv").rename(tmp_path / "reference.txt")
    for path in (tmp_path, tmp_path / "scans"):
        np.testing.assert_allclose(open_recording(path).reference.poses, POSES, atol=1e-7)


def test_the_reference_may_be_in_another_bag(tmp_path):
    drive = write_ros2(tmp_path / "drive", clouds(SCANS) + static_tf("base", "lidar", POSES[3]))
    poses = odometry(POSES, STAMPS, "prism", "/a") + static_tf("base", "prism", POSES[1])
    one = write_ros1(tmp_path / "one.bag", poses)
    two = write_ros2(tmp_path / "two", poses + odometry(POSES[::-1], STAMPS, "prism", "/b"))
    for name in (str(one), f"{two}:/a", f"{two}/two.db3:a"):
        recording = open_recording(drive, reference=name)
        expected = POSES @ np.linalg.inv(POSES[1]) @ POSES[3]
        np.testing.assert_allclose(recording.reference.poses, expected, atol=1e-9)
        assert recording.warnings == []
    with pytest.raises(ValueError, match=r"(?s)several pose topics.*/a .*/b "):
        open_recording(drive, reference=str(two))
    with pytest.raises(ValueError, match="no poses on '/c'"):
        open_recording(drive, reference=f"{two}:/c")


def test_points_and_paths_on_a_topic(tmp_path):
    def make(name, *members):
        return ROS2.types[name.replace("/", "/msg/")](*members)

    headers = [header_message(ROS2.types, stamp, "world") for stamp in STAMPS]
    placed = [message.pose.pose for _, message in odometry(POSES, STAMPS, "")]
    pairs = list(zip(headers, placed, strict=True))
    points = [("/leica", make("geometry_msgs/PointStamped", h, p.position)) for h, p in pairs]
    stamped = [make("geometry_msgs/PoseStamped", *pair) for pair in pairs]
    paths = [("/path", make("nav_msgs/Path", headers[0], stamped[:count])) for count in (5, 12)]
    bag = write_ros2(tmp_path / "b", clouds(SCANS) + points + paths)
    assert open_recording(bag).reference is None
    surveyed = open_recording(bag, reference="/leica").reference
    assert not surveyed.has_orientation and (surveyed.poses[:, :3, 3] == XYZ).all()
    np.testing.assert_allclose(
        open_recording(bag, reference="/path").reference.poses, POSES, atol=1e-9
    )


@pytest.mark.parametrize(
    "name", ["sec_nsec.csv", "time_and_matrix.csv", "rpy_microseconds.csv", "no_orientation.txt"]
)
def test_real_references(data_dir, name):
    folder = data_dir / "formats/misread"
    clean, other = (read_trajectory(folder / f"reference_{n}") for n in ("clean.csv", name))
    assert abs(other.stamps_ns - clean.stamps_ns).max() < 1000
    assert other.has_orientation == (name != "no_orientation.txt")
    np.testing.assert_allclose(other.poses[:, :3, 3], clean.poses[:, :3, 3], atol=1e-6)
    if other.has_orientation:
        np.testing.assert_allclose(other.poses[:, 1, 0], clean.poses[:, 1, 0], atol=1e-4)
