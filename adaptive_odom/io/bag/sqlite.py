"""ROS 2's sqlite3 files. `rosbags` opens neither a cut one nor a crashed recorder's log."""

from __future__ import annotations

import sqlite3
from array import array
from collections.abc import Collection, Iterator
from contextlib import closing

import numpy as np

from adaptive_odom.geometry import Array
from adaptive_odom.io.bag.file import BagFile

CLOCK_RESET_NS = 1_000_000_000  # a step back of this size may be a reset, and not a late write


class SqliteFile(BagFile):
    def _read_index(self) -> bool:
        with closing(self._connect()) as database:
            topic_of = self._topics(database)
            counts = database.execute("SELECT topic_id, count(*) FROM messages GROUP BY topic_id")
            for number, count in counts:
                self.counts[topic_of[number]] += count
        return True

    def _messages(self, topics: Collection[str] | None) -> Iterator[tuple[str, bytes]]:
        with closing(self._connect()) as database:
            # Lets SQLite read a file shorter than its header says; the file stays read-only.
            database.execute("PRAGMA writable_schema = ON")
            topic_of = self._topics(database)
            wanted = ",".join(str(n) for n in topic_of if topics is None or topic_of[n] in topics)
            rows, damage = _listed(database, wanted)
            for row in _in_time_order(rows):
                try:
                    query = "SELECT topic_id, data FROM messages WHERE id = ?"
                    number, data = database.execute(query, (int(row),)).fetchone()
                except sqlite3.DatabaseError as error:  # a later message may lie before the cut
                    damage = error
                    continue
                yield topic_of[number], data
            if damage:
                raise damage
            database.execute("PRAGMA writable_schema = OFF")
            pages, page_size = (
                database.execute(f"PRAGMA {name}").fetchone()[0]
                for name in ("page_count", "page_size")
            )
        if not self._has_log() and self.path.stat().st_size < pages * page_size:
            raise EOFError

    def _connect(self) -> sqlite3.Connection:
        # Immutable needs no write access to the folder, but does not see a write-ahead log.
        mode = "mode=ro" if self._has_log() else "immutable=1"
        return sqlite3.connect(f"{self.path.resolve().as_uri()}?{mode}", uri=True)

    def _has_log(self) -> bool:
        log = self.path.with_name(f"{self.path.name}-wal")
        return log.exists() and log.stat().st_size > 0

    def _topics(self, database: sqlite3.Connection) -> dict[int, str]:
        rows = database.execute("SELECT id, name, type FROM topics").fetchall()
        self.types = {name: kind for _, name, kind in rows}
        return {int(number): name for number, name, _ in rows}


def _listed(database: sqlite3.Connection, wanted: str) -> tuple[Array, Exception | None]:
    """Id, topic and timestamp of each row before any damage. SQLite's index may lie past a cut."""
    query = (
        "SELECT id, topic_id, CAST(timestamp AS INTEGER) FROM messages NOT INDEXED "
        f"WHERE id > ? AND topic_id IN ({wanted}) ORDER BY id LIMIT ?"
    )
    rows, damage = array("q"), None
    # Python's cursor reads ahead and loses the last row before a cut, so that comes singly.
    for batch in (4096, 1):
        try:
            while found := database.execute(query, (rows[-3] if rows else -1, batch)).fetchall():
                rows.extend(value for row in found for value in row)
        except sqlite3.DatabaseError as error:
            damage = error
    return np.array(rows, np.int64).reshape(-1, 3), damage


def _in_time_order(rows: Array) -> Array:
    """The ids by timestamp, as rosbag2's compression threads write rows out of order.

    What was recorded after the clock was set back still comes after what was recorded before.
    """
    ids, topics, stamps_ns = rows.T
    resets = np.zeros(len(rows), int)
    for topic in np.unique(topics):
        resets[topics == topic] = _resets_so_far(stamps_ns[topics == topic])
    in_order: Array = ids[np.lexsort((ids, stamps_ns, resets))]
    return in_order


def _resets_so_far(stamps_ns: Array) -> Array:
    """Around a reset the times run on evenly. Around a late row they leap forward again."""
    steps = np.diff(stamps_ns, prepend=stamps_ns[0])
    is_reset = np.zeros(len(steps), bool)
    if (steps >= 0).mean() > 0.75:
        for index in np.flatnonzero(steps < -CLOCK_RESET_NS):
            around = np.r_[steps[max(index - 8, 0) : index], steps[index + 1 : index + 9]]
            repeats = stamps_ns[index:].max() > stamps_ns[:index].min()
            is_reset[index] = repeats and np.abs(around).max() < -steps[index] / 2
    return np.cumsum(is_reset)
