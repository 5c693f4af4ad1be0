"""Files that other people's tools wrote."""

import numpy as np
import pytest

from adaptive_odom.io.recording import open_recording


@pytest.mark.parametrize(
    ("name", "points", "sweep"),
    [
        ("pointcloud2_step26.cdr", [64000], 0.05),
        ("ouster_ros1_profile.mcap", [131072, 131072], 0.1),
        ("vlp16_nebula.pcd", [14831], None),  # its times begin anew in every packet
        ("hesai_xt32m.pcd", [13574], None),
    ],
)
def test_clouds(data_dir, name, points, sweep):
    scans = list(open_recording(data_dir / "formats" / name))
    assert [len(scan.points) for scan in scans] == points
    assert 1 < np.nanmax(np.linalg.norm(scans[0].points, axis=1)) < 300
    times = scans[0].point_times
    assert times is None if sweep is None else np.ptp(times) == pytest.approx(sweep, rel=0.02)


def test_the_mount_comes_from_a_ros1_static_transform(data_dir):
    recording = open_recording(data_dir / "formats/ouster_ros1_profile.mcap", base_frame="os1_imu")
    assert recording.base_frame == "os1_imu"
    assert 0.01 < np.linalg.norm(recording.T_base_sensor[:3, 3]) < 0.05
