"""The files of a bag as one stream of serialized messages, split or compressed as they may be."""

from __future__ import annotations

import re
import shutil
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from adaptive_odom.io.bag.file import BagFile
from adaptive_odom.io.paths import visible_files

BAG_NAME = re.compile(r"(.*)\.(db3|mcap|bag)(\.active|\.zstd)?", re.IGNORECASE)
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"


def bag_files(folder: Path) -> list[Path]:
    """The parts of the bag in a folder. The files say all that its metadata.yaml would."""
    matches = {f: match for f in visible_files(folder) if (match := BAG_NAME.fullmatch(f.name))}
    # Parts are name_0, name_1 and so on; ROS 1 puts each part's date into its name too.
    names = {re.sub(r"(_?[\d-]{19})?_\d+$", "", match[1]) for match in matches.values()}
    if len(names) > 1 and not (folder / "metadata.yaml").exists():
        listing = ", ".join(file.name for file in matches)
        raise ValueError(f"{folder} holds several bags; name one of them: {listing}")
    # A recorder that died while compressing a part has left the original beside it.
    return [f for f in matches if f.suffix.lower() != ".zstd" or f.with_suffix("") not in matches]


class BagStorage:
    def __init__(self, paths: list[Path], report_cut: Callable[[str], None]) -> None:
        self._report_cut = report_cut
        self._files = {path: self._open(path) for path in paths}
        self.types = {t: kind for file in self._files.values() for t, kind in file.types.items()}
        self.counts = sum((file.counts for file in self._files.values()), Counter[str]())
        self.ros1 = any(file.ros1 for file in self._files.values())
        if not self.types:
            cause = next((file.damage for file in self._files.values() if file.damage), "no topics")
            raise ValueError(f"{paths[0]} cannot be read as a bag: {cause}")
        for path in paths:
            self._check(path)

    def messages(self, topic: str) -> Iterator[tuple[bytes, bool]]:
        """Each message on the topic, and whether it is in ROS 1's format."""
        for path, file in self._files.items():
            if file.counts[topic]:
                for _, data in file.messages([topic]):
                    yield (data if file.ros1 else _decompressed(data)), file.ros1
                self._check(path)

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
