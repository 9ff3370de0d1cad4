"""What the two kinds of database share: the formats, their migration, and how failures are told."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import sqlalchemy as sa

from agent.config.store_settings import Place
from agent.core.errors import InputError, PlantwatchError

_MIGRATIONS = Path(__file__).parent / "migrations"
_REVISION = re.compile(r"^(revision|down_revision) = [\"'](\w+)", re.MULTILINE)
_VERSION = sa.table("alembic_version", sa.column("version_num", sa.Text))


class StoreError(PlantwatchError):
    """The store cannot be used just now, and is as it was."""


class DisconnectedError(StoreError):
    """The connection has ended, perhaps long ago. A new one may well work."""


class StoreInUseError(PlantwatchError):
    def __init__(self, place: Place) -> None:
        super().__init__(f"another plantwatch is using the store {place}; stop it first")


def cause_of(error: Exception) -> str:
    """The database's own words, without the statement that met them."""
    return (str(getattr(error, "orig", None) or error).splitlines() or [type(error).__name__])[0]


@cache
def formats() -> list[str]:
    """Newest first."""
    scripts = (dict(_REVISION.findall(each.read_text("utf-8"))) for each in _MIGRATIONS.glob("versions/*.py"))
    following = {each.get("down_revision"): each["revision"] for each in scripts if each}
    chain = [following[None]]
    while chain[0] in following:
        chain.insert(0, following[chain[0]])
    return chain


def stored_format(connection: sa.Connection) -> str | None:
    has_version = sa.inspect(connection).has_table(_VERSION.name)
    return connection.scalar(_VERSION.select()) if has_version else None


def migrate(connection: sa.Connection) -> None:
    if stored_format(connection) == formats()[0]:
        return
    from alembic import command  # it is slow to import
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(_MIGRATIONS).replace("%", "%%"))
    config.attributes["connection"] = connection
    command.upgrade(config, "head")


class Database(ABC):
    """One daemon's place. It never damages what it cannot read."""

    daemon = ""

    def __init__(self, place: Place) -> None:
        self.place = place

    @abstractmethod
    def open_for_reading(self) -> sa.Engine | None:
        """In today's format, and changing nothing. None if there is no store yet."""

    @abstractmethod
    def claim(self) -> None:
        """Become the one writer, unless we are. Two would overwrite each other's agents."""

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _writer(self) -> sa.Connection:
        """Claimed, and in today's format."""

    @abstractmethod
    def _recover_from(self, error: sa.exc.SQLAlchemyError) -> None:
        """Prepare for another attempt at writing."""

    @abstractmethod
    def _is_passing(self, error: Exception) -> bool:
        """Whether a failure to read says nothing against the stored data."""

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        try:
            connection = self._writer()
            with connection.begin():
                yield connection
        except sa.exc.SQLAlchemyError as error:
            self._recover_from(error)
            kind = DisconnectedError if getattr(error, "connection_invalidated", False) else StoreError
            raise kind(f"cannot write to the store {self.place}: {cause_of(error)}") from None

    @contextmanager
    def reading(self, engine: sa.Engine) -> Iterator[sa.Connection]:
        try:
            with engine.begin() as connection:
                yield connection
        except (sa.exc.SQLAlchemyError, ValueError, KeyError, TypeError) as error:
            if self._is_passing(error):
                raise StoreError(f"cannot read the store {self.place}: {cause_of(error)}") from None
            raise self.damaged(cause_of(error)) from None

    def damaged(self, cause: str) -> InputError:
        return InputError(
            f"cannot read the store {self.place}: {cause}. It is left as it is; restore a backup, or move it away"
        )

    def _format(self, connection: sa.Connection, has_tables: bool) -> str | None:
        """None for a database in which there is no store."""
        revision = stored_format(connection)
        if has_tables and revision is None:
            raise InputError(f"{self.place} is another program's database; change [store] url")
        if revision is not None and revision not in formats():
            raise InputError(
                f"{self.place} has format {revision}, from a newer plantwatch or another program; upgrade plantwatch"
            )
        return revision
