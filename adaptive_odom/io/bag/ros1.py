"""ROS 1 bags: through `rosbags`, or record by record when a crash has left no index."""

from __future__ import annotations

import bz2
import io
import struct
from collections.abc import Collection, Iterator
from typing import BinaryIO

import lz4.frame
from rosbags.rosbag1 import Reader

from adaptive_odom.io.bag.file import BagFile
from adaptive_odom.io.ros_messages import type_name

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, CHUNK, CONNECTION = b"\x02", b"\x05", b"\x07"
DECOMPRESSORS = {b"bz2": bz2.BZ2Decompressor, b"lz4": lz4.frame.LZ4FrameDecompressor}


class Ros1File(BagFile):
    def _read_index(self) -> bool:
        self.ros1 = True
        with Reader(self.path) as reader:
            for connection in reader.connections:
                self.types[connection.topic] = connection.msgtype
                self.counts[connection.topic] += connection.msgcount
        return True

    def _messages(self, topics: Collection[str] | None) -> Iterator[tuple[str, bytes]]:
        if self.indexed:
            with Reader(self.path) as reader:
                wanted = [c for c in reader.connections if topics is None or c.topic in topics]
                for connection, _, data in reader.messages(wanted) if wanted else ():
                    yield connection.topic, data
            return
        topic_of = {}
        with self.path.open("rb") as file:
            if file.read(len(MAGIC)) != MAGIC:
                raise ValueError("it does not begin like a ROS 1 bag")
            for fields, data in _records(file):
                if fields[b"op"] == CONNECTION:
                    topic = topic_of[fields[b"conn"]] = fields[b"topic"].decode()
                    self.types[topic] = type_name(_fields(data)[b"type"].decode())
                elif fields[b"op"] == MESSAGE:
                    topic = topic_of[fields[b"conn"]]
                    if topics is None or topic in topics:
                        yield topic, data
        raise EOFError  # a bag that was closed has an index


def _records(stream: BinaryIO) -> Iterator[tuple[dict[bytes, bytes], bytes]]:
    """Each record's header fields and data, with the chunks opened."""
    while length := stream.read(4):
        fields = _fields(_exactly(stream, int.from_bytes(length, "little")))
        if b"op" not in fields:
            raise ValueError("a record has no valid header")
        size = int.from_bytes(_exactly(stream, 4), "little")
        if fields[b"op"] != CHUNK:
            yield fields, _exactly(stream, size)
            continue
        data = stream.read(size or -1)  # the chunk that was being written has no size yet
        if fields[b"compression"] != b"none":
            data = DECOMPRESSORS[fields[b"compression"]]().decompress(data)
        yield from _records(io.BytesIO(data))


def _fields(header: bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while position < len(header):
        (length,) = struct.unpack_from("<I", header, position)
        name, _, value = header[position + 4 : position + 4 + length].partition(b"=")
        fields[name] = value
        position += 4 + length
    return fields


def _exactly(stream: BinaryIO, size: int) -> bytes:
    data = stream.read(size)
    if len(data) < size:
        raise EOFError
    return data
