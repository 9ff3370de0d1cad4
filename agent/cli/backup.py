from pathlib import Path
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath
from agent.config.load import load_settings, security_folder, store_place
from agent.core.errors import InputError

BackupPath = Annotated[Path, typer.Argument(metavar="FILE", help="The backup, an SQLite file.")]


def backup(
    config: ConfigPath,
    file: BackupPath,
    replace: Annotated[bool, typer.Option("--replace", help="Replace FILE, once the new backup is whole.")] = False,
) -> None:
    """Copy the store to one file, also while the daemon runs."""
    from agent.store.backup import back_up

    settings = load_settings(config)
    place = store_place(settings)
    if isinstance(place, Path) and file.resolve() in (Path(f"{place.resolve()}{end}") for end in ("", "-wal", "-shm")):
        raise InputError(f"{file} is the store itself; name another file")
    if file.is_dir() or (file.exists() and not replace):
        raise InputError(f"{file} exists already; name a new file{'' if file.is_dir() else ', or give --replace'}")
    if not file.parent.is_dir():
        raise InputError(f"the folder {file.parent} does not exist; create it")
    back_up(place, file)
    print(f"saved {place} as {file} ({file.stat().st_size / 1e6:.1f} MB)")
    print(f"certificates and users are not in it; they are in {security_folder(settings)}")


def restore(config: ConfigPath, file: BackupPath) -> None:
    """Fill an empty store from a backup, or from another SQLite store."""
    from agent.store.backup import copy_store

    copy_store(file, place := store_place(load_settings(config)))
    print(f"restored {file} to {place}")
