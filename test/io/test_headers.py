"""Headers of tables: each gives the clean result, or a message that names the cause."""

import random

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from adaptive_odom.io.cloud_file import read_cloud
from adaptive_odom.io.imu_file import read_imu
from adaptive_odom.io.text.stamps import read_times
from adaptive_odom.io.trajectory_file import read_trajectory

RNG = np.random.default_rng(0)
T = 5 + np.arange(12) / 8
XYZ = np.column_stack([np.sin(T), np.cos(T), T / 9]) * 10
RPY = np.column_stack([np.sin(T) / 9, -T / 30, T - 5])
TURNS = Rotation.from_euler("xyz", RPY)
Q = TURNS.as_quat()
W_FIRST = np.roll(Q, 1, axis=1)
W, A = RNG.normal(0, 0.1, (12, 3)), RNG.normal([0, 0, 9.8], 0.1, (12, 3))
OTHER = RNG.normal(0, 1, (12, 3))
G, DEG = 9.80665, np.degrees(1)


@pytest.fixture
def table(tmp_path):
    def written(header, *blocks, separator=None):
        separator = separator or ("," if "," in header.split("\n")[-1] else " ")
        rows = np.column_stack(blocks)
        np.savetxt(tmp_path / "table.csv", rows, "%.14g", separator, header=header, comments="")
        return tmp_path / "table.csv"

    return written


def check_reference(path, oriented=True):
    """Each check returns the warnings."""
    read = read_trajectory(path, (warnings := []).append)
    np.testing.assert_allclose(read.stamps_ns / 1e9, T, atol=1e-6)
    np.testing.assert_allclose(read.poses[:, :3, 3], XYZ, atol=1e-6)
    assert read.has_orientation == oriented
    if oriented:
        np.testing.assert_allclose(read.poses[:, :3, :3], TURNS.as_matrix(), atol=1e-6)
    return " ".join(warnings)


def check_imu(path):
    read = read_imu(path, (warnings := []).append)
    np.testing.assert_allclose(np.column_stack(read), np.c_[T * 1e9, W, A], rtol=1e-8, atol=1e-7)
    return " ".join(warnings)


def check_scan(path):
    np.testing.assert_allclose(read_cloud(path).points, XYZ, atol=1e-6)
    return ""


def check_times(path):
    np.testing.assert_allclose(read_times(path, (warnings := []).append) / 1e9, T, atol=1e-6)
    return " ".join(warnings)


REF, IMU, SCAN, TIMES = check_reference, check_imu, check_scan, check_times
CLEAN = [
    (REF, "Time,Pos X,Pos Y,Pos Z,Quat W,Quat X,Quat Y,Quat Z", T, XYZ, W_FIRST),
    (REF, "Time Pos X Pos Y Pos Z Quat W Quat X Quat Y Quat Z", T, XYZ, W_FIRST),
    (REF, "time s x mm y mm z mm qw qx qy qz", T, XYZ * 1e3, W_FIRST),
    (REF, "# the columns are time x y z qw qx qy qz", T, XYZ, W_FIRST),
    (REF, "# time x y z qw qx qy qz, in the frame of the hall", T, XYZ, W_FIRST),
    (REF, "# time x y z qw qx qy qz\n# one row for each pose of the robot", T, XYZ, W_FIRST),
    (REF, "time,x,y,z,qw,qx,qy,qz\n--,--,--,--,--,--,--,--", T, XYZ, W_FIRST),
    (REF, "time,x,y,z,qw,qx,qy,qz\ns,feet,feet,feet,-,-,-,-", T, XYZ / 0.3048, W_FIRST),
    (REF, "Time,Position: X,Position: Y,Position: Z,qx,qy,qz,qw", T, XYZ, Q),
    (REF, "t,x/mm,y/mm,z/mm,roll/deg,pitch/deg,yaw/deg", T, XYZ * 1e3, RPY * DEG),
    (REF, "t,x in cm,y in cm,z in cm,roll,pitch,yaw (mrad)", T, XYZ * 100, RPY * 1e3),
    (REF, "t,x (m; ENU),y (m; ENU),z (m; ENU),qx,qy,qz,qw", T, XYZ, Q),
    (REF, "t,p_err_x,p_err_y,p_err_z,x,y,z,qx,qy,qz,qw", T, OTHER, XYZ, Q),
    (REF, "t,target_pos_x,target_pos_y,target_pos_z,x,y,z,qx,qy,qz,qw", T, OTHER, XYZ, Q),
    (REF, "t,target_pos_x,gt_x,gt_y,gt_z,gt_qx,gt_qy,gt_qz,gt_qw", T, OTHER[:, 0], XYZ, Q),
    (REF, "t,vx,vy,vz,x_std,y_std,z_std,px,py,pz,qx,qy,qz,qw", T, OTHER, OTHER, XYZ, Q),
    (REF, "t,roll_rate,pitch_rate,yaw_rate,x,y,z,roll,pitch,yaw", T, OTHER, XYZ, RPY),
    (REF, "t,x,y,altitude,qx,qy,qz,qw", T, XYZ, Q),
    (REF, "t,utm_easting,utm_northing,alt_ft,qx,qy,qz,qw", T, XYZ / [1, 1, 0.3048], Q),
    (REF, "t,north,east,down,qx,qy,qz,qw", T, XYZ, Q),
    (REF, "t,position[0],position[1],position[2],q[0],q[1],q[2],q[3]", T, XYZ, W_FIRST),
    (REF, "exposure_time,sector,T,gps_time,x,y,z,qx,qy,qz,qw", T * 2, T * 3, A[:, 0], T, XYZ, Q),
    (REF, "arrival_time,time,x,y,z,qx,qy,qz,qw", T + 1, T, XYZ, Q),
    (REF, "time_s,time_ns,x,y,z,qx,qy,qz,qw", T, T * 1e9, XYZ, Q),
    (REF, "time [min],x,y,z,qx,qy,qz,qw", T / 60, XYZ, Q),
    (REF, "0,1,2,3,4,5,6,7", T, XYZ, Q),
    (REF, "# Units: mm\ntime,x,y,z,qx,qy,qz,qw", T, XYZ * 1e3, Q),
    (REF, "time,mm_x,mm_y,mm_z,qx,qy,qz,qw", T, XYZ * 1e3, Q),
    (REF, "t,transforms0.tx,transforms0.ty,transforms0.tz,qx,qy,qz,qw", T, XYZ, Q),
    (IMU, "# timestamp lin_acc_x lin_acc_y lin_acc_z ang_vel_x ang_vel_y ang_vel_z", T, A, W),
    (SCAN, "# units = cm", XYZ * 100),
    (SCAN, "col1,col2,col3", XYZ),
    (IMU, "time,xacc,yacc,zacc,xgyro,ygyro,zgyro", T, A, W),
    (IMU, "TimeUS,GyrX,GyrY,GyrZ,AccX,AccY,AccZ", T * 1e6, W, A),
    (IMU, "t,FreeAcc_X,FreeAcc_Y,FreeAcc_Z,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z", T, OTHER, A, W),
    (IMU, "t,acc_bias_x,acc_bias_y,acc_bias_z,gx,gy,gz,ax,ay,az", T, OTHER, W, A),
    (IMU, "t,ang_acc_x,ang_acc_y,ang_acc_z,wx,wy,wz,imu_ax,imu_ay,imu_az", T, OTHER, W, A),
    (IMU, "t,roll_rate,pitch_rate,yaw_rate,acc_x_g,acc_y_g,acc_z_g", T, W, A / G),
    (IMU, "t,Dreh X (°/s),Dreh Y (°/s),Dreh Z (°/s),X (mg),Y (mg),Z (mg)", T, W * DEG, A / G * 1e3),
    (
        IMU,
        "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],"
        "accelerometer_m_s2[0],accelerometer_m_s2[1],accelerometer_m_s2[2]",
        *(T, W, A),
    ),
    (SCAN, "Intensity,Point X,Point Y,Point Z", T, XYZ),
    (SCAN, "nx,ny,nz,x_mm,y_mm,z_mm", OTHER, XYZ * 1e3),
    (SCAN, "Northing,Easting,Elevation", XYZ[:, [1, 0, 2]]),
    (SCAN, "Points_m_XYZ:0,Points_m_XYZ:1,Points_m_XYZ:2,X,Y,Z", XYZ, XYZ),
    (SCAN, "# seen from above", XYZ),
    (TIMES, "Frame No,Time Stamp (ms)", np.arange(12), T * 1e3),
    (TIMES, "Time Stamp (ms)", T * 1e3),
    (TIMES, "exposure time,time", T / 100, T),
]
ASSUMED = [
    ("are read as qx qy qz qw", REF, "time,x,y,z,a,b,c,d", T, XYZ, Q),
    ("read as time x y z qx", REF, "Zeit,Ost (mm),Nord (mm),Höhe (mm),a,b,c,d", T, XYZ * 1e3, Q),
    ("does not fit its 8 columns", REF, "# time position orientation", T, XYZ, Q),
    ("'Zeit' is read as the time", REF, "Zeit,x,y,z,qx,qy,qz,qw", T, XYZ, Q),
    ("are read as the position", REF, "t,prism_x,prism_y,prism_z,qx,qy,qz,qw", T, XYZ, Q),
    ("as the orientation", REF, "t,x,y,z,goal_qx,goal_qy,goal_qz,goal_qw", T, XYZ, Q),
    ("read as time wx wy wz ax", IMU, "t,p,q,r,ax,ay,az", T, W, A),
    ("read as time ax ay az wx", IMU, "t,b1 (g),b2 (g),b3 (g),d1,d2,d3", T, A / G, W),
    ("read as number time", TIMES, "Bild,Zeit", np.arange(12), T),
]
REFUSED = [
    ("'furlong' in the column", REF, "t,x (furlong),y (furlong),z (furlong)", T, XYZ),
    ("'pixels' in the column", REF, "t,x_pixels,y_pixels,z_pixels", T, XYZ),
    ("is no known unit", REF, "t,x [0.1 mm],y [0.1 mm],z [0.1 mm]", T, XYZ),
    ("is no known unit", REF, "t,x_mm_s,y_mm_s,z_mm_s", T, XYZ),
    ("is no known unit", REF, "t,x,y,z,roll [turns],pitch [turns],yaw [turns]", T, XYZ, RPY),
    ("'furlong' in the column", REF, "t,x,y,z\ns,furlong,furlong,furlong", T, XYZ),
    ("states two units", REF, "t,x_mm [m],y_mm [m],z_mm [m]", T, XYZ),
    ("only some of the columns", REF, "t,x,y,z [mm]", T, XYZ),
    ("no known unit of time", REF, "time [ticks],x,y,z", T, XYZ),
    (
        "'a_pos_x', 'b_pos_x'",
        REF,
        "t,a_pos_x,a_pos_y,a_pos_z,b_pos_x,b_pos_y,b_pos_z",
        T,
        OTHER,
        XYZ,
    ),
    ("'x', 'x'. Rename", REF, "t,x,y,z,x,y,z", T, OTHER, XYZ),
    ("'time', 'stamp'. Rename", REF, "time,stamp,x,y,z", T + 1, T, XYZ),
    ("is not understood", REF, "Zeit,Nord,Ost,Höhe", T, XYZ),
    ("is not understood", REF, "t,a,b,c,qw,qx,qy,qz", T, XYZ, W_FIRST),
    ("is not understood", REF, "t,err_x,err_y,err_z,qx,qy,qz,qw", T, XYZ, Q),
    ("does not fit its 7 columns", REF, "time,x,y,z", T, XYZ, RPY),
    ("not a latitude", REF, "t,lat,lon,alt", T, XYZ * 1e7),
    ("numbered backwards", REF, "frame,x,y,z", np.arange(12)[::-1], XYZ),
    ("'LSB' in the column", IMU, "t,wx,wy,wz,ax (LSB),ay (LSB),az (LSB)", T, W, A),
    ("is not understood", IMU, "t,mag_x,mag_y,mag_z,ax,ay,az", T, W, A),
    ("is not understood", IMU, "t,a,b,c,d,e,f", T, W, A * 100),
    ("no column named 'time'", IMU, "wx,wy,wz,ax,ay,az,Zeit", W, A, T),
    ("no column named 'time'", IMU, "temperature,wx,wy,wz,ax,ay,az", OTHER[:, 0], W, A),
    ("is not understood", SCAN, "range,azimuth,elevation", XYZ),
    ("is no known unit", SCAN, "x [px],y [px],z [px]", XYZ),
    ("run backwards", TIMES, "time", T[::-1]),
]


@pytest.mark.parametrize("case", CLEAN, ids=lambda case: case[1][:40])
def test_a_header_that_is_understood_gives_the_clean_result(table, case):
    check, header, *blocks = case
    assert check(table(header, *blocks)) == ""


@pytest.mark.parametrize("case", ASSUMED, ids=lambda case: case[2][:40])
def test_a_reading_that_the_values_confirm_comes_with_a_warning(table, case):
    warning, check, header, *blocks = case
    assert warning in check(table(header, *blocks))


@pytest.mark.parametrize("case", REFUSED, ids=lambda case: case[2][:40])
def test_any_other_header_is_refused_with_the_cause(table, case):
    cause, check, header, *blocks = case
    with pytest.raises(ValueError, match=cause):
        check(table(header, *blocks))


@pytest.mark.parametrize("order", [np.arange(12)[::-1], RNG.permutation(12)])
@pytest.mark.parametrize("header", ["t,wx,wy,wz,ax,ay,az", ""])
def test_an_imu_files_rows_may_come_in_any_order(table, header, order):
    assert check_imu(table(header, np.c_[T, W, A][order])) == ""


LENGTHS = {"": 1, "m": 1, "metres": 1, "mm": 1e-3, "cm": 0.01, "km": 1e3, "ft": 0.3048}
LENGTHS |= {"feet": 0.3048, "in": 0.0254, "inches": 0.0254, "millimeters": 1e-3}
ANGLES = {"rad": 1, "radians": 1, "deg": 1 / DEG, "degrees": 1 / DEG}
RATES = {"": 1, "rad/s": 1, "rad s^-1": 1, "deg/s": 1 / DEG, "dps": 1 / DEG, "mrad/s": 1e-3}
FORCES = {"": 1, "m/s^2": 1, "m/s²": 1, "m/s/s": 1, "g": G, "mg": G / 1e3, "ft/s2": 0.3048}
CLOCKS = {"": 1, "s": 1, "sec": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
CLOCK = (["time", "timestamp", "time stamp", "t"], [""], CLOCKS, T[:, None])
POSITION = (["", "p", "pos", "position", "pose position", "translation"], "xyz", LENGTHS, XYZ)
QUATERNION = (["q", "quat", "orientation", "rotation"], "xyzw", {"": 1}, Q)
EULER = (["", "euler"], ["roll", "pitch", "yaw"], ANGLES, RPY)
GYRO = (["w", "gyr", "gyro", "gyroscope", "angular velocity", "omega"], "xyz", RATES, W)
FORCE = (["a", "acc", "accel", "accelerometer", "linear acceleration"], "xyz", FORCES, A)
DECOYS = ["pos err", "target pos", "vel", "mag", "gyro bias", "acc std", "desired acc", "normal"]
KINDS = [
    (check_reference, [CLOCK, POSITION, QUATERNION]),
    (check_reference, [CLOCK, POSITION, EULER]),
    (check_imu, [CLOCK, GYRO, FORCE]),
    (check_scan, [POSITION]),
]


def random_columns(rng, quantities):
    """Names with their values, in one of the styles that programs and people use."""
    joint, case = rng.choice([*"_. -/", ""]), rng.choice([str.lower, str.upper, str.title])
    unit_form = rng.choice(["{} ({})", "{}[{}]", "{} [{}]", "{}_{}", "{} {}"])
    decoys = [([stem], "xyz", {"": 1}, OTHER) for stem in rng.sample(DECOYS, rng.randrange(3))]
    for stems, axes, units, values in (*quantities, *decoys):
        stem, (unit, factor) = rng.choice(stems).split(), rng.choice(list(units.items()))
        axis_leads = len("".join(stem)) > 1 and len(stem) == 1 and rng.random() < 0.2
        for axis, column in zip(axes, values.T, strict=True):
            words = filter(None, [axis, *stem] if axis_leads else [*stem, axis])
            name = joint.join(map(case, words))
            yield unit_form.format(name, unit) if unit else name, column / factor


@pytest.mark.parametrize("seed", range(4))
def test_the_spelling_order_and_units_of_a_header_do_not_matter(table, seed):
    rng = random.Random(seed)
    for check, quantities in KINDS * 30:
        columns = list(random_columns(rng, quantities))
        rng.shuffle(columns)
        names, blocks = zip(*columns, strict=True)
        separator = rng.choice([",", ", ", ";", "\t"])
        header = rng.choice(["", "#", "# ", "Drive 7\n"]) + separator.join(names)
        print(header)
        assert check(table(header, *blocks, separator=separator)) == ""


@pytest.mark.parametrize("name", ["ref_spaces", "ref_x_mm", "ref_feet"])
def test_real_references(data_dir, name):
    folder = data_dir / "formats/headers"
    clean = read_trajectory(folder / "ref_underscores.csv")
    other = read_trajectory(folder / f"{name}.csv", pytest.fail)
    assert other.stamps_ns.tolist() == clean.stamps_ns.tolist()
    compared = np.s_[:, :3, 3] if name == "ref_feet" else np.s_[:]
    np.testing.assert_allclose(other.poses[compared], clean.poses[compared], atol=1e-5)


@pytest.mark.parametrize(("name", "unit"), [("spaces", 1), ("mavlink", G), ("reversed", 1)])
def test_real_imu_files(data_dir, sequence, name, unit):
    """Where no unit is stated, the estimator tells g from m/s²."""
    read = read_imu(data_dir / f"formats/headers/imu_{name}.csv", pytest.fail)
    clean = read_imu(sequence("kitti-00") / "imu.csv")
    rows = np.searchsorted(clean.stamps_ns, read.stamps_ns - 1000)
    assert (np.diff(rows) == 1).all()
    np.testing.assert_allclose(read.angular_velocities, clean.angular_velocities[rows], atol=1e-5)
    np.testing.assert_allclose(read.accelerations * unit, clean.accelerations[rows], atol=0.01)
