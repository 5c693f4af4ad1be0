"""Raw packets. Each vendor's tests skip without its extra."""

import importlib.util
import struct

import numpy as np
import pytest

from adaptive_odom.io.bag.storage import BagStorage
from adaptive_odom.io.packets.framing import is_cut_off
from adaptive_odom.io.recording import open_recording
from adaptive_odom.scan import ImuSample

START = 1_700_000_000  # 800 s past the hour
PACKET_US, PACKETS_PER_TURN = 1327, 75


def vlp16_packet(number):
    """Every laser sees 10 m, and the sensor's clock was never set."""
    azimuths = [(9000 + (12 * number + block) * 40) % 36000 for block in range(12)]
    returns = struct.pack("<HB", 5000, 77) * 32
    blocks = b"".join(b"\xff\xee" + struct.pack("<H", azimuth) + returns for azimuth in azimuths)
    return blocks + struct.pack("<I", 5_000_000 + number * PACKET_US) + b"\x37\x22"


def write_capture(path, senders=(201,), link=b"\0" * 12 + b"\x08\0", link_type=1):
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type)]
    for number in range(3 * PACKETS_PER_TURN):
        for sender in senders:
            ip = struct.pack(">BxH5xBxx8B", 0x45, 1234, 17, 192, 168, 1, sender, *[255] * 4)
            frame = link + ip + struct.pack(">HHHxx", 2368, 2368, 1214) + vlp16_packet(number)
            arrival = number * PACKET_US + number % 7 * 100  # with a network's jitter
            records += [struct.pack("<4I", START, arrival, len(frame), len(frame)), frame]
    path.write_bytes(b"".join(records))
    return path


@pytest.mark.parametrize("link", [{}, {"link": bytes(14) + b"\x08\0", "link_type": 113}])
def test_a_velodyne_capture(tmp_path, link):
    pytest.importorskip("velodyne_decoder")
    write_capture(tmp_path / "drive.pcap", **link)
    scans = list(recording := open_recording(tmp_path))
    assert recording.scan_count == 3 and recording.warnings == []
    period_ns = PACKETS_PER_TURN * PACKET_US * 1000
    assert [scan.stamp_ns - START * 10**9 for scan in scans] == [0, period_ns, 2 * period_ns]
    for scan in scans:
        assert len(scan.points) == PACKETS_PER_TURN * 384 and (scan.intensities == 77).all()
        np.testing.assert_allclose(np.linalg.norm(scan.points, axis=1), 10, atol=0.01)
        assert np.ptp(scan.point_times) == pytest.approx(0.0995, abs=0.001)
        assert scan.points[0, 1] < -9  # 90 degrees clockwise


def test_one_of_two_velodynes_is_chosen_and_a_cut_is_reported(tmp_path):
    pytest.importorskip("velodyne_decoder")
    path = write_capture(tmp_path / "drive.pcap", senders=(201, 202))
    with pytest.raises(ValueError, match=r"--topic: 192\.168\.1\.201:2368, 192\.168\.1\.202:2368"):
        open_recording(path)
    path.write_bytes(path.read_bytes()[:-700])
    recording = open_recording(path, "192.168.1.202:2368")
    assert [len(scan.points) // 384 for scan in recording] == [75, 75, 74] and recording.cut_off


def test_a_capture_of_another_sensor_is_explained(tmp_path):
    (tmp_path / "a.pcap").write_bytes(bytes(2000))
    with pytest.raises(ValueError, match="no Velodyne packets, and no Ouster metadata"):
        open_recording(tmp_path)


@pytest.mark.parametrize(
    ("name", "module", "extra", "counts"),
    [
        ("raw_packets_bag", "velodyne_decoder", "velodyne", (5, 26330, 0)),
        ("raw_packets_ros1.bag", "ouster", "ouster", (1, 28751, 10)),
    ],
)
def test_real_packets_are_decoded_or_the_extra_is_named(data_dir, name, module, extra, counts):
    path = data_dir / "formats" / name
    if importlib.util.find_spec(module) is None:
        with pytest.raises(ValueError, match=rf"(?s)raw packets.*\[{extra}\].*_packets "):
            open_recording(path)
        return
    recording = open_recording(path)
    scans, samples = list(recording), [m for m in recording.messages() if isinstance(m, ImuSample)]
    assert (len(scans), len(scans[0].points), len(samples)) == counts and not recording.warnings
    for sample in samples:
        assert np.linalg.norm(sample.acceleration) == pytest.approx(9.8, abs=1)
        assert abs(sample.stamp_ns - scans[0].stamp_ns) < 2e8
        assert 0.005 < np.linalg.norm(recording.T_lidar_imu[:3, 3]) < 0.05


def test_ouster_captures_give_what_the_bag_gives(data_dir, tmp_path):
    core, pcap, osf = (pytest.importorskip(f"ouster.sdk.{n}") for n in ("core", "pcap", "osf"))
    path = data_dir / "formats/raw_packets_ros1.bag"
    bag = BagStorage([path], pytest.fail, pytest.fail)
    (metadata,) = (message.data for message in bag.deserialized("/os_node0/metadata"))
    info, packets = core.SensorInfo(metadata), []
    for topic, data, _ in bag.messages(["/os_node0/lidar_packets", "/os_node0/imu_packets"]):
        packet = (core.ImuPacket if "imu" in topic else core.LidarPacket)(core.PacketFormat(info))
        packet.buf[:] = np.frombuffer(data, "u1", len(packet.buf), 4)
        packet.host_timestamp = START * 10**9 + len(packets) * 10**6
        packets.append(packet)
    ports = {"lidar_port": info.config.udp_port_lidar, "imu_port": info.config.udp_port_imu}
    pcap.record(packets, str(tmp_path / "drive.pcap"), **ports)
    (tmp_path / "drive.json").write_text(metadata)
    ((frame,),) = pcap.PcapFrameSetSource(str(tmp_path / "drive.pcap"))
    with osf.Writer(str(tmp_path / "drive.osf"), info) as writer:
        writer.save(0, frame)
    expected = core.XYZLut(info)(frame)[frame.field("RANGE") > 0]
    for source, samples in ((path, 10), (tmp_path / "drive.pcap", 10), (tmp_path / "drive.osf", 0)):
        (scan,) = recording = open_recording(source)
        np.testing.assert_allclose(scan.points, expected, atol=1e-4)
        assert (
            scan.stamp_ns == frame.timestamp[0] and len(list(recording.messages())) == samples + 1
        )
        assert scan.point_times.max() == pytest.approx(0.1, abs=0.002)
        assert not recording.cut_off
    (tmp_path / "drive.pcap").write_bytes((tmp_path / "drive.pcap").read_bytes()[:-20])
    recording = open_recording(tmp_path / "drive.pcap")
    assert recording.cut_off and "is cut off" in recording.warnings[0]


def as_pcapng(pcap):
    """The same packets, in Wireshark's usual format."""

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks = [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))]
    blocks.append(block(1, struct.pack("<HHI", 1, 0, 65535)))
    place = 24
    while place < len(pcap):
        size = struct.unpack_from("<I", pcap, place + 8)[0]
        blocks.append(block(6, struct.pack("<5I", 0, 0, 0, size, size) + pcap[place + 16 :][:size]))
        place += 16 + size
    return b"".join(blocks)


@pytest.mark.parametrize("convert", [bytes, as_pcapng])
def test_a_cut_shows_wherever_it_falls_in_a_record(tmp_path, convert):
    path = write_capture(tmp_path / "drive.pcap")
    whole = convert(path.read_bytes())
    for lost in (0, 1, 700, 1250, 1260):
        path.write_bytes(whole[: len(whole) - lost])
        assert is_cut_off(path) == bool(lost)
