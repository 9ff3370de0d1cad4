"""Where the store is, and how long its journal grows. docs/configuration.md describes each key."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from agent.config.link_settings import Text
from agent.config.table import Table
from agent.config.values import Name, parse_duration

SQLITE_PREFIX = "sqlite:///"
_POSTGRES = re.compile(r"postgres(ql)?(\+\w+)?://")


def is_postgres(url: str) -> bool:
    return _POSTGRES.match(url) is not None


def check_store_url(url: str) -> str:
    if is_postgres(url):
        try:
            _ = urlsplit(url).port
        except ValueError:
            raise ValueError('write it like "postgresql://user@host:5432/database"') from None
    elif not url.startswith(SQLITE_PREFIX) or url.removeprefix(SQLITE_PREFIX) in ("", ":memory:"):
        raise ValueError(
            'the store is an SQLite file or a PostgreSQL database; write it like "sqlite:///plantwatch.db" '
            'or "postgresql://user@host/database"'
        )
    return url


def _age(text: object) -> float:
    if text == "forever":
        return math.inf
    if (seconds := parse_duration(text)) < 86400:
        raise ValueError('keep the journal for at least "1d", or "forever"')
    return seconds


class StoreSettings(Table):
    url: Annotated[str, AfterValidator(check_store_url)] = "sqlite:///plantwatch.db"
    name: Name | None = None
    password_file: Text | None = None
    password_env: Text | None = None
    keep: Annotated[float, Field(allow_inf_nan=True), BeforeValidator(_age)] = 1825 * 86400.0
    max_entries: Annotated[int, Field(ge=1000)] = 5_000_000

    @model_validator(mode="after")
    def _check(self) -> Self:
        if is_postgres(self.url) and self.name is None:
            raise ValueError('daemons share a PostgreSQL database, so this one needs a name; add name = "line-1"')
        if not is_postgres(self.url) and (self.password_file or self.password_env):
            raise ValueError("an SQLite file has no password")
        return self


@dataclass(frozen=True, slots=True)
class SharedStore:
    """One daemon's rows in a PostgreSQL database."""

    url: str = field(repr=False)
    daemon: str = ""
    password_file: str | None = None
    password_env: str | None = None

    def __str__(self) -> str:
        """Without the password and the options, which may hold one."""
        scheme, _, rest = self.url.partition("://")
        address = f"{scheme}://{rest.partition('?')[0].rpartition('@')[2]}"
        return f"{address} ({self.daemon})" if self.daemon else address


Place = Path | SharedStore
