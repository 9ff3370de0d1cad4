"""Writes the security folder's files: whole or not at all, and for the folder's owner."""

import os
import sys
import tempfile
from pathlib import Path

from agent.core.errors import PlantwatchError


def write_file(path: Path, content: bytes, *, secret: bool = False, replace: bool = True) -> None:
    """Without `replace`, a file that another process wrote first stays."""
    try:
        _make_folder(path.parent)
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=".new-")
        draft = Path(name)
        try:
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(descriptor)
            draft.chmod(0o600 if secret else 0o644)
            _hand_over(draft)
            if replace:
                draft.replace(path)
            else:
                path.hardlink_to(draft)
        except FileExistsError:
            pass
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise PlantwatchError(f"cannot write {path}: {error.strerror}; see [security] folder") from None


def version_of(*paths: Path) -> tuple[object, ...]:
    """Differs once one of the files has changed, or a file has come into or left one of the folders."""
    stamps = []
    for path in paths:
        try:
            found = path.stat()
        except OSError:
            continue
        stamps.append((path.name, found.st_ino, found.st_mtime_ns, found.st_size))
    return tuple(stamps)


def _make_folder(folder: Path) -> None:
    if not folder.is_dir():
        _make_folder(folder.parent)
        folder.mkdir(exist_ok=True)
        _hand_over(folder)


def _hand_over(path: Path) -> None:
    """What root writes into the service's folder must stay usable by the service."""
    if sys.platform != "win32" and os.geteuid() == 0:
        owner = path.parent.stat()
        os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)
