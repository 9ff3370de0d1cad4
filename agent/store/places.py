"""Finds the kind of database for a place."""

from pathlib import Path

from agent.config.store_settings import Place
from agent.store.database import Database
from agent.store.postgres import Postgres
from agent.store.sqlite import SqliteFile


def database_at(place: Place) -> Database:
    return SqliteFile(place) if isinstance(place, Path) else Postgres(place)


def has_store(place: Place) -> bool:
    if (engine := database_at(place).open_for_reading()) is not None:
        engine.dispose()
    return engine is not None


def check_whole(place: Place) -> None:
    """A database server looks after its own files."""
    if isinstance(place, Path):
        SqliteFile(place).check_whole()
