"""One daemon's store in a PostgreSQL database that a fleet shares."""

import hashlib
from contextlib import suppress
from typing import Any

import sqlalchemy as sa
from sqlalchemy.pool import NullPool

from agent.config.store_settings import SharedStore
from agent.core.errors import InputError
from agent.security.secrets import read_secret
from agent.store import schema
from agent.store.codec import from_json, to_json
from agent.store.database import Database, StoreError, StoreInUseError, cause_of, formats, migrate

_PATIENCE = {
    "connect_timeout": 5,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "tcp_user_timeout": 10_000,
    "application_name": "plantwatch",
    "client_encoding": "utf8",
}
# The server must notice a dead daemon too, or that one's claim would lock out its successor.
_SESSION = (
    "SET lock_timeout = '2s'; SET synchronous_commit = on; "
    "SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3"
)


class Postgres(Database):
    def __init__(self, place: SharedStore) -> None:
        super().__init__(place)
        self.daemon, self._address = place.daemon, place
        self._connection: sa.Connection | None = None
        self._migrated = False

    def open_for_reading(self) -> sa.Engine | None:
        engine = self._engine(isolation_level="REPEATABLE READ")
        with self.reading(engine) as connection:
            found = self._stored_format(connection)
        if found not in (None, formats()[0]):
            raise InputError(f"{self.place} has the older format {found}; a daemon migrates it when it starts")
        return engine if found else None

    def claim(self) -> None:
        """The claim lasts as long as the connection that does the writing."""
        if self._connection is not None:
            return
        try:
            self._connection = connection = self._engine().connect()
            with connection.begin():
                connection.exec_driver_sql(_SESSION)
                ours = connection.scalar(sa.select(sa.func.pg_try_advisory_lock(_key(f"daemon {self.daemon}"))))
        except sa.exc.SQLAlchemyError as error:
            self.close()
            raise StoreError(f"cannot reach the store {self.place}: {cause_of(error)}") from None
        if not ours:
            self.close()
            raise StoreInUseError(self.place)

    def close(self) -> None:
        connection, self._connection, self._migrated = self._connection, None, False
        if connection is not None:
            with suppress(sa.exc.SQLAlchemyError):
                connection.rollback()
                if not connection.invalidated:  # at once, and not when the server gets round to ending the session
                    connection.execute(sa.select(sa.func.pg_advisory_unlock_all()))
            with suppress(sa.exc.SQLAlchemyError):
                connection.close()

    def _writer(self) -> sa.Connection:
        self.claim()
        connection = self._connection
        assert connection is not None
        if not self._migrated:
            with connection.begin():
                connection.exec_driver_sql("SET LOCAL lock_timeout = '60s'")
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_key("migration"))))
                if self._stored_format(connection) != formats()[0]:
                    migrate(connection)
            self._migrated = True
        return connection

    def _recover_from(self, error: sa.exc.SQLAlchemyError) -> None:
        self.close()  # also after a refusal: the server may have become a read-only replica

    def _is_passing(self, error: Exception) -> bool:
        return isinstance(error, sa.exc.OperationalError | sa.exc.InterfaceError | sa.exc.ProgrammingError)

    def _stored_format(self, connection: sa.Connection) -> str | None:
        return self._format(
            connection, not schema.metadata.tables.keys().isdisjoint(sa.inspect(connection).get_table_names())
        )

    def _engine(self, **options: Any) -> sa.Engine:
        try:
            url = sa.make_url(f"postgresql+psycopg://{self._address.url.partition('://')[2]}")
        except (ValueError, sa.exc.ArgumentError):
            raise InputError(f'{self.place}: write it like "postgresql://user@host:5432/database"') from None
        password = read_secret(self._address.password_file, self._address.password_env)
        arguments = {key: value for key, value in _PATIENCE.items() if key not in url.query}
        try:
            return sa.create_engine(
                url.set(password=password) if password else url,
                poolclass=NullPool,
                connect_args=arguments,
                json_serializer=to_json,
                json_deserializer=from_json,
                **options,
            )
        except ImportError:
            raise InputError("a PostgreSQL store needs its driver; in a clone: pip install '.[postgres]'") from None


def _key(name: str) -> sa.ColumnElement[int]:
    digest = hashlib.blake2b(f"plantwatch {name}".encode(), digest_size=8).digest()
    return sa.literal(int.from_bytes(digest, signed=True), sa.BigInteger)
