"""The store's SQLite file: its tables, its version, its lock, and what can go wrong with it."""

import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from fusion.errors import ConfigError, FusionError, RunError
from fusion.store.snapshots import Damaged, seal, unseal

VERSION = 1
APPLICATION = 0x46555345  # "FUSE"
_SMALLEST_PAGE = 512

_TABLES = f"""
    BEGIN;
    CREATE TABLE facts (name TEXT PRIMARY KEY, value BLOB NOT NULL);
    CREATE TABLE keys (filter TEXT, key TEXT, snapshot BLOB NOT NULL, PRIMARY KEY (filter, key));
    CREATE TABLE outbox (last INTEGER PRIMARY KEY, publications BLOB NOT NULL);
    CREATE TABLE seen (last INTEGER PRIMARY KEY, digests BLOB NOT NULL);
    PRAGMA application_id = {APPLICATION};
    PRAGMA user_version = {VERSION};
    COMMIT;
"""


class Database:
    """Raises ConfigError for a file that cannot be used, and leaves that file as it is.

    It is open only for reading until the first transaction, since even closing a connection that
    may write moves the log into the file.

    A filter with no keys stores its one state under the empty key.
    """

    def __init__(self, path: Path, *, writes: bool, syncs: bool = False) -> None:
        self.path, self._syncs, self._is_writable = path, syncs, False
        self._lock: sqlite3.Connection | None = None
        self._connection: sqlite3.Connection | None = None
        try:
            with self.explaining(ConfigError):
                self._open(writes=writes)
        except BaseException:
            self.close()
            raise

    def execute(self, statement: str, *values: Any) -> sqlite3.Cursor:
        assert self._connection
        return self._connection.execute(statement, values)

    def execute_many(self, statement: str, rows: list[tuple[Any, ...]]) -> None:
        assert self._connection
        if rows:
            self._connection.executemany(statement, rows)

    def fact(self, name: str, kind: Any) -> Any:
        row = self.execute("SELECT value FROM facts WHERE name = ?", name).fetchone()
        return row and msgspec.json.decode(unseal(row[0]), type=kind)

    def set_fact(self, name: str, value: Any) -> None:
        self.execute("REPLACE INTO facts VALUES (?, ?)", name, seal(msgspec.json.encode(value)))

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """A failure ends the run, and closing the file then rolls the transaction back."""
        with self.explaining(RunError):
            if not self._is_writable:
                self._open_for_writing()
            self.execute("BEGIN IMMEDIATE")
            yield
            self.execute("COMMIT")

    def sync(self) -> None:
        """Bring every commit so far to the disk itself."""
        with self.explaining(RunError):
            self.execute("PRAGMA wal_checkpoint(PASSIVE)")

    def close(self) -> None:
        for connection in filter(None, (self._connection, self._lock)):
            connection.close()
        self._connection = self._lock = None

    @contextmanager
    def explaining(self, kind: type[FusionError]) -> Iterator[None]:
        try:
            yield
        except (Damaged, msgspec.DecodeError, UnicodeDecodeError) as error:
            raise kind(self._damaged(error)) from None
        except OSError as error:
            raise kind(f"the store {self.path} cannot be used: {error.strerror}") from None
        except sqlite3.Error as error:
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
            if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR):
                raise kind(self._damaged(error)) from None
            if code == sqlite3.SQLITE_BUSY:
                raise kind(f"the store {self.path} is in use by another process") from None
            if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
                raise RunError(
                    f"the store {self.path} cannot be written: the disk is full or failing "
                    f"({error}). Its last commit stands, and nothing since was acknowledged"
                ) from None
            raise kind(f"the store {self.path} cannot be used: {error}") from None

    def _damaged(self, cause: Exception) -> str:
        return (
            f"the store {self.path} is damaged, or is no store ({cause}). It has been left as it "
            "is. Restore a backup, or move it away to begin afresh"
        )

    def _open(self, *, writes: bool) -> None:
        path = self.path.resolve()
        if writes:
            path.parent.mkdir(parents=True, exist_ok=True)
            # A lock on the store itself would keep `fusion store list` out too.
            self._lock = sqlite3.connect(f"{path}-lock", timeout=0.5, isolation_level=None)
            self._lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        if path.is_file() and (size := path.stat().st_size):
            if size < _SMALLEST_PAGE:  # SQLite would take a single byte for an empty database.
                raise Damaged("it is too short")
            uri = f"{path.as_uri()}?mode=ro"
            self._connection = sqlite3.connect(uri, uri=True, isolation_level=None)
            self.execute("BEGIN")  # All that is read is then of one commit.
            if self._ask("SELECT count(*) FROM sqlite_master"):
                self._check()
                return
        # There is no file, or a crash came before its tables were made.
        if not writes:
            raise ConfigError(f"there is no store {self.path}")
        self._open_for_writing(is_new=True).executescript(_TABLES)

    def _open_for_writing(self, *, is_new: bool = False) -> sqlite3.Connection:
        if self._connection:
            self._connection.close()
        self._connection = sqlite3.connect(self.path.resolve(), isolation_level=None)
        self._is_writable = True
        if is_new:  # A crash just here would leave a journal that no reader may roll back.
            self.execute("PRAGMA journal_mode = MEMORY")
        self.execute("PRAGMA journal_mode = WAL")
        self.execute(f"PRAGMA synchronous = {'FULL' if self._syncs else 'NORMAL'}")
        self.execute(f"PRAGMA journal_size_limit = {8 * 2**20}")
        return self._connection

    def _ask(self, question: str) -> Any:
        return self.execute(question).fetchone()[0]

    def _check(self) -> None:
        if self._ask("PRAGMA application_id") != APPLICATION:
            raise Damaged("it is another program's database")
        if (version := self._ask("PRAGMA user_version")) > VERSION:
            raise ConfigError(
                f"the store {self.path} has the newer format {version}, and this fusion reads "
                f"{VERSION}. It has been left as it is. Upgrade fusion"
            )
        if version < 1:
            raise Damaged("it has no format version")
        # Not quick_check, which skips the indexes. They are the only check on a key's name.
        if (verdict := self._ask("PRAGMA integrity_check(1)")) != "ok":
            raise Damaged(verdict.splitlines()[-1])
