"""Users, their roles, and their passwords as scrypt hashes."""

import hashlib
import hmac
import json
import secrets
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from agent.core.errors import InputError
from agent.security.files import version_of, write_file

SHORTEST_PASSWORD, LONGEST_PASSWORD = 8, 200
LOCAL_PREFIX = "local:"
"""For whoever proves to hold the daemon's own key, and so could edit its users anyway."""
_COST = (2**14, 8, 5)
_LONGEST_NAME = 64


class Role(IntEnum):
    """Each may do all that the ones before it may."""

    VIEWER = 0
    OPERATOR = 1
    ENGINEER = 2


@dataclass(frozen=True, slots=True)
class User:
    name: str
    role: Role
    password_hash: str = field(default="", repr=False)


ANONYMOUS = User("anonymous", Role.VIEWER)


def _hashed(password: str, salt: bytes, n: int, r: int, p: int) -> str:
    digest = hashlib.scrypt(password.encode(errors="surrogatepass"), salt=salt, n=n, r=r, p=p, dklen=32)
    return f"scrypt${n}${r}${p}${salt.hex()}${digest.hex()}"


def password_fits(user: User | None, password: str) -> bool:
    """Slow on purpose, and just as slow for a user who does not exist."""
    if user is None:
        _hashed(password, b"", *_COST)
        return False
    try:
        _, n, r, p, salt, _ = user.password_hash.split("$")
        return hmac.compare_digest(_hashed(password, bytes.fromhex(salt), int(n), int(r), int(p)), user.password_hash)
    except (ValueError, TypeError, OverflowError):
        return False


class Users:
    """The file is read anew whenever it changes, so that no restart is needed."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / "users.json"
        self._version: object = ()
        self._users: dict[str, User] = {}

    def all(self) -> dict[str, User]:
        if (version := version_of(self.path)) != self._version:
            try:
                entries = json.loads(self.path.read_bytes()) if version else {}
                self._users = {
                    name: User(name, Role[entry["role"].upper()], str(entry["hash"])) for name, entry in entries.items()
                }
            except OSError as error:
                raise InputError(f"cannot read the users in {self.path}: {error.strerror}") from None
            except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
                raise InputError(f"{self.path} is damaged; restore it, or delete it and add the users again") from None
            self._version = version
        return dict(self._users)

    def set(self, name: str, role: Role, password: str | None) -> None:
        """Without a password, an existing user keeps theirs."""
        if not 0 < len(name) <= _LONGEST_NAME or not name.isprintable() or name != name.strip():
            raise InputError(f"a user's name has 1 to {_LONGEST_NAME} printable characters")
        if name == ANONYMOUS.name or name.startswith(LOCAL_PREFIX):
            raise InputError(f"the journal uses the name {name!r} for something else; choose another")
        users = self.all()
        if password is None and name in users:
            hashed = users[name].password_hash
        elif password is not None and SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
            hashed = _hashed(password, secrets.token_bytes(16), *_COST)
        else:
            raise InputError(f"a password has {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
        self._save({**users, name: User(name, role, hashed)})

    def remove(self, name: str) -> None:
        users = self.all()
        if users.pop(name, None) is None:
            raise InputError(f"there is no user named {name!r}")
        self._save(users)

    def _save(self, users: dict[str, User]) -> None:
        entries = {name: {"role": user.role.name.lower(), "hash": user.password_hash} for name, user in users.items()}
        write_file(self.path, json.dumps(entries, indent=2).encode() + b"\n", secret=True)
