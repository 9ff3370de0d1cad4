"""Who runs this program, for the journal."""

import getpass
import os
from contextlib import suppress


def account_name() -> str:
    with suppress(KeyError, OSError):
        return os.environ.get("SUDO_USER") or getpass.getuser()
    return "unknown"
