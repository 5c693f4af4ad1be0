"""The files of a bag as one stream of serialized messages, split or compressed as they may be."""

from __future__ import annotations

import shutil
import tempfile
import weakref
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from adaptive_odom.io.bag.file import BagFile
from adaptive_odom.io.bag.parts import BAG_NAME
from adaptive_odom.io.frames import StaticFrames
from adaptive_odom.io.ros_messages import TF_MESSAGE, deserialize

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


class BagStorage:
    def __init__(
        self, paths: list[Path], warn: Callable[[str], None], report_cut: Callable[[str], None]
    ) -> None:
        self._warn, self._report_cut = warn, report_cut
        self._files = {path: self._open(path) for path in paths}
        self.types = {t: kind for file in self._files.values() for t, kind in file.types.items()}
        self.counts = sum((file.counts for file in self._files.values()), Counter[str]())
        self.ros1 = any(file.ros1 for file in self._files.values())
        if not self.types:
            cause = next((file.damage for file in self._files.values() if file.damage), "no topics")
            raise ValueError(f"{paths[0]} cannot be read as a bag: {cause}")
        for path in paths:
            self._check(path)

    def messages(self, topics: Collection[str]) -> Iterator[tuple[str, bytes, bool]]:
        """Each message's topic and bytes, and whether those are in ROS 1's format."""
        for path, file in self._files.items():
            if any(file.counts[topic] for topic in topics):
                for topic, data in file.messages(topics):
                    yield topic, (data if file.ros1 else _decompressed(data)), file.ros1
                self._check(path)

    def deserialized(self, topic: str, last_only: bool = False) -> Iterator[Any]:
        messages = self.messages([topic])
        for _, data, ros1 in deque(messages, maxlen=1) if last_only else messages:
            try:
                yield deserialize(data, self.types[topic], ros1)
            except ValueError as error:
                self._warn(f"A message on {topic} is left out: {error}")

    def topics_of(self, *kinds: str) -> list[str]:
        """Those that have messages."""
        return sorted(t for t, kind in self.types.items() if kind in kinds and self.counts[t])

    def static_frames(self) -> StaticFrames:
        frames = StaticFrames()
        for topic in self.topics_of(TF_MESSAGE):
            for message in self.deserialized(topic) if topic.endswith("tf_static") else ():
                for refusal in frames.add(message.transforms):
                    self._warn(refusal)
        return frames

    def listing(self) -> str:
        lines = (f"\n  {t}  {self.types[t]}  {self.counts[t]} messages" for t in sorted(self.types))
        return f"Its topics:{''.join(lines)}"

    def _check(self, path: Path) -> None:
        if damage := self._files[path].damage:
            self._report_cut(f"{path} is cut off or damaged ({damage}), and is read up to there")

    def _open(self, path: Path) -> BagFile:
        from adaptive_odom.io.bag.mcap import McapFile
        from adaptive_odom.io.bag.ros1 import Ros1File
        from adaptive_odom.io.bag.sqlite import SqliteFile

        match = BAG_NAME.fullmatch(path.name)
        assert match
        if path.suffix.lower() == ".zstd":
            path = self._unpacked(path)
        kind = match[2].lower()
        return (McapFile if kind == "mcap" else SqliteFile if kind == "db3" else Ros1File)(path)

    def _unpacked(self, path: Path) -> Path:
        """A temporary copy, as both containers need to seek."""
        import zstandard

        folder = Path(tempfile.mkdtemp(prefix="adaptive_odom_"))
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        copy = folder / path.stem
        try:
            with path.open("rb") as source, copy.open("wb") as target:
                zstandard.ZstdDecompressor().copy_stream(source, target)
        except zstandard.ZstdError:
            pass  # what came out before the damage is read like any file that was cut off
        except OSError as error:
            raise ValueError(
                f"{path} cannot be unpacked into {folder.parent}: {error.strerror}. "
                "TMPDIR chooses another place"
            ) from error
        return copy


def _decompressed(data: bytes) -> bytes:
    """Undo rosbag2's compression of single messages. No CDR message begins with this magic."""
    import zstandard

    try:
        if data[:4] == ZSTD_MAGIC:
            return zstandard.ZstdDecompressor().decompressobj().decompress(data)
    except zstandard.ZstdError:
        pass  # deserializing it fails next, and that is reported
    return data
