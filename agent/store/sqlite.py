"""A store in an SQLite file."""

import sqlite3
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from functools import partial
from pathlib import Path

import sqlalchemy as sa
from filelock import FileLock, Timeout
from sqlalchemy.pool import StaticPool

from agent.core.errors import InputError
from agent.store.codec import from_json, to_json
from agent.store.database import Database, StoreError, StoreInUseError, cause_of, formats, migrate

_NEW_STORE = Path(__file__).parent / "migrations" / "new_sqlite_store.sql"
_BUSY_SECONDS = 2.0
_LARGEST_IDLE_LOG = 2**24
_DAMAGE = ("SQLITE_CORRUPT", "SQLITE_NOTADB")
_PASSING = ("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_FULL", "SQLITE_IOERR_SHM")


class SqliteFile(Database):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._path = path
        self._lock = FileLock(f"{path}.lock", blocking=False, thread_local=False)
        self._connection: sa.Connection | None = None
        self._identity: tuple[int, int] | None = None
        self._damage: str | None = None

    def open_for_reading(self) -> sa.Engine | None:
        """Leaves the file as it is, byte for byte. An older format is migrated in memory."""
        if not self._path.exists():
            return None
        engine = _engine(self.connect_to_read)
        try:
            with self.reading(engine) as connection:
                if self._format(connection, bool(sa.inspect(connection).get_table_names())) == formats()[0]:
                    return engine
        except BaseException:
            engine.dispose()
            raise
        engine.dispose()
        copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
        with closing(self.connect_to_read()) as original:
            original.backup(copy)
        with self.reading(engine := _engine(lambda: copy)) as connection:
            migrate(connection)
        return engine

    def connect_to_read(self) -> sqlite3.Connection:
        # Without a write-ahead log nobody has it open, and reading it as immutable creates no log either.
        return self._connect("mode=ro" if Path(f"{self._path}-wal").exists() else "immutable=1")

    def check_whole(self) -> None:
        """Reads every page, so that damage is found now and not by a write into it."""
        if (engine := self.open_for_reading()) is None:
            return
        try:
            with self.reading(engine) as connection:
                verdict = connection.exec_driver_sql("PRAGMA quick_check(1)").scalar_one()
        finally:
            engine.dispose()
        if verdict != "ok":
            raise self.damaged(f"it is damaged ({verdict.splitlines()[-1]})")

    def claim(self) -> None:
        if self._lock.is_locked:
            return
        folder = self._path.parent
        if not folder.is_dir():
            raise InputError(f"the store's folder {folder} does not exist; create it, or change [store] url")
        try:
            self._lock.acquire()
        except Timeout:
            raise StoreInUseError(self._path) from None
        except OSError as error:
            raise StoreError(f"cannot write in the store's folder {folder}: {error.strerror}") from None

    def close(self) -> None:
        self._disconnect()
        self._lock.release()

    def _writer(self) -> sa.Connection:
        if self._damage is not None:
            raise StoreError(self._damage)
        if self._identity not in (None, self._identity_now()):
            # SQLite would go on writing to a file that nobody can open any more.
            raise StoreError(f"the store {self._path} has been removed or replaced; put it back, or restart")
        if self._connection is None:
            self.claim()
            if self._identity is None:
                self.check_whole()
                self._identity = self._identity_now()
            self._connection = _engine(self._connect_to_write, "BEGIN IMMEDIATE").connect()
            self._identity = self._identity_now()
            with self._connection.begin():
                _fill_if_empty(self._connection)
                migrate(self._connection)
        return self._connection

    def _recover_from(self, error: sa.exc.SQLAlchemyError) -> None:
        if _name_of(error).startswith(_DAMAGE):
            self._damage = (
                f"the store {self._path} is damaged ({cause_of(error)}), and is no longer written to; "
                "stop the daemon, and restore a backup"
            )
        self._disconnect()

    def _is_passing(self, error: Exception) -> bool:
        return _name_of(error).startswith(_PASSING)

    def _disconnect(self) -> None:
        connection, self._connection = self._connection, None
        if connection is None:
            return
        # The last connection to close copies the log into the file. A reader cannot, so it goes last.
        with closing(self.connect_to_read()) if self._damage else nullcontext() as reader:
            if reader is not None:
                with suppress(sqlite3.Error):
                    reader.execute("PRAGMA schema_version")
            connection.close()
            connection.engine.dispose()

    def _identity_now(self) -> tuple[int, int] | None:
        try:
            found = self._path.stat()
        except OSError:
            return None
        return found.st_dev, found.st_ino

    def _connect_to_write(self) -> sqlite3.Connection:
        connection = self._connect("mode=rwc")
        try:
            for pragma in ("journal_mode=WAL", "synchronous=FULL", f"journal_size_limit={_LARGEST_IDLE_LOG}"):
                connection.execute(f"PRAGMA {pragma}")
        except sqlite3.Error:
            connection.close()
            raise
        return connection

    def _connect(self, options: str) -> sqlite3.Connection:
        uri = f"{self._path.absolute().as_uri()}?{options}"
        return sqlite3.connect(uri, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True)


def _fill_if_empty(connection: sa.Connection) -> None:
    if not sa.inspect(connection).get_table_names():
        for statement in _NEW_STORE.read_text("utf-8").split(";")[:-1]:
            connection.exec_driver_sql(statement)


def _name_of(error: Exception) -> str:
    return str(getattr(getattr(error, "orig", None), "sqlite_errorname", ""))


def _engine(connect: Callable[[], sqlite3.Connection], begin: str = "BEGIN") -> sa.Engine:
    engine = sa.create_engine(
        "sqlite://", creator=connect, poolclass=StaticPool, json_serializer=to_json, json_deserializer=from_json
    )
    # The sqlite3 module would begin no transaction for reads and schema changes.
    sa.event.listen(engine, "begin", partial(sa.Connection.exec_driver_sql, statement=begin))
    return engine
