"""ROS 2's sqlite3 files. `rosbags` opens neither a cut one nor a crashed recorder's log."""

from __future__ import annotations

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import closing

from adaptive_odom.io.bag.file import BagFile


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
            # Row by row: Python's cursor reads ahead, and would lose the last row before a cut.
            query = (
                "SELECT id, topic_id, data FROM messages NOT INDEXED "
                f"WHERE id > ? AND topic_id IN ({wanted}) ORDER BY id LIMIT 1"
            )
            last = -1
            while row := database.execute(query, (last,)).fetchone():
                last, number, data = row
                yield topic_of[number], data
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
