"""Opens a store's file: checks what it is, brings it to today's format, and never damages what it cannot read."""

import json
import sqlite3
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cache, partial
from pathlib import Path

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from filelock import FileLock, Timeout
from sqlalchemy.pool import StaticPool

from agent.core.errors import InputError, PlantwatchError

_MIGRATIONS = Path(__file__).parent / "migrations"
_BUSY_SECONDS = 2.0


def cause_of(error: Exception) -> str:
    """The database's own words, without the statement that met them."""
    return str(getattr(error, "orig", None) or error).splitlines()[0]


@contextmanager
def exclusive_use(path: Path) -> Iterator[None]:
    """Two writers would overwrite each other's agents."""
    if not path.parent.is_dir():
        raise InputError(f"the store's folder {path.parent} does not exist; create it, or change [store] url")
    lock = FileLock(f"{path}.lock", blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise PlantwatchError(f"another plantwatch is using the store {path}; stop it first") from None
    except OSError as error:
        raise PlantwatchError(f"cannot write in the store's folder {path.parent}: {error.strerror}") from None
    try:
        yield
    finally:
        lock.release()


def open_for_writing(path: Path) -> sa.Engine:
    def connect() -> sqlite3.Connection:
        connection = _connect(path, "mode=rwc")
        connection.execute("PRAGMA journal_mode=WAL")
        connection.execute("PRAGMA synchronous=FULL")
        return connection

    if path.exists():
        open_for_reading(path).dispose()  # refuses a foreign or damaged file before anything is written to it
    return _migrated(_engine(connect))


def open_for_reading(path: Path) -> sa.Engine:
    """Leaves the file as it is, byte for byte. An older format is migrated in memory."""
    # Without a write-ahead log nobody has it open, and reading it as immutable creates no log either.
    options = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    engine = _engine(partial(_connect, path, options))
    try:
        with engine.connect() as connection:
            tables = sa.inspect(connection).get_table_names()
            revision = MigrationContext.configure(connection).get_current_revision()
    except sa.exc.DBAPIError as error:
        engine.dispose()
        raise unreadable(path, cause_of(error)) from None
    if revision == _revisions()[0]:
        return engine
    engine.dispose()
    if tables and revision is None:
        raise InputError(f"{path} is another program's database; change [store] url")
    if tables and revision not in _revisions():
        raise InputError(
            f"{path} has format {revision}, from a newer plantwatch or another program; upgrade plantwatch"
        )
    copy = sqlite3.connect(":memory:", isolation_level=None, check_same_thread=False)
    with closing(_connect(path, options)) as original:
        original.backup(copy)
    return _migrated(_engine(lambda: copy))


def unreadable(path: Path, cause: str) -> InputError:
    return InputError(f"cannot read the store {path}: {cause}. It is left as it is; restore a backup, or move it away")


@cache
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory(str(_MIGRATIONS)).walk_revisions()]


def _connect(path: Path, options: str) -> sqlite3.Connection:
    uri = f"{path.absolute().as_uri()}?{options}"
    return sqlite3.connect(uri, _BUSY_SECONDS, isolation_level=None, check_same_thread=False, uri=True)


def _engine(connect: Callable[[], sqlite3.Connection]) -> sa.Engine:
    serialise = partial(json.dumps, ensure_ascii=False)
    engine = sa.create_engine("sqlite://", creator=connect, poolclass=StaticPool, json_serializer=serialise)
    # The sqlite3 module would begin no transaction for reads and schema changes.
    sa.event.listen(engine, "begin", lambda connection: connection.exec_driver_sql("BEGIN"))
    return engine


def _migrated(engine: sa.Engine) -> sa.Engine:
    config = Config()
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    with engine.begin() as connection:
        config.attributes["connection"] = connection
        command.upgrade(config, "head")
    return engine
