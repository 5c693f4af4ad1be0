"""MCAP files, with ROS 2 or ROS 1 messages."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import Any

from mcap.reader import SeekingReader
from mcap.records import Channel, Message, Schema
from mcap.stream_reader import StreamReader

from adaptive_odom.io.bag.file import BagFile
from adaptive_odom.io.ros_messages import type_name


class McapFile(BagFile):
    def _read_index(self) -> bool:
        with self.path.open("rb") as file:
            summary = SeekingReader(file).get_summary()
        # Without a chunk index the seeking reader would sort the whole file in memory.
        if not (summary and summary.statistics and summary.chunk_indexes and summary.channels):
            return False
        for number, channel in summary.channels.items():
            self._add(channel, summary.schemas)
            self.counts[channel.topic] += summary.statistics.channel_message_counts.get(number, 0)
        return True

    def _messages(self, topics: Collection[str] | None) -> Iterator[tuple[str, bytes]]:
        with self.path.open("rb") as file:
            if self.indexed:
                reader = SeekingReader(file, validate_crcs=True)
                for _, channel, message in reader.iter_messages(topics):
                    yield channel.topic, message.data
                return
            schemas, topic_of = {}, {}
            for record in StreamReader(file, validate_crcs=True).records:
                if isinstance(record, Schema):
                    schemas[record.id] = record
                elif isinstance(record, Channel):
                    self._add(record, schemas)
                    topic_of[record.id] = record.topic
                elif isinstance(record, Message):
                    topic = topic_of[record.channel_id]
                    if topics is None or topic in topics:
                        yield topic, record.data

    def _add(self, channel: Any, schemas: dict[int, Any]) -> None:
        name = schemas[channel.schema_id].name if channel.schema_id else "unknown"
        is_ros = channel.message_encoding in ("cdr", "ros1")
        self.types[channel.topic] = (
            type_name(name) if is_ros else f"{name} as {channel.message_encoding}"
        )
        self.ros1 |= channel.message_encoding == "ros1"
