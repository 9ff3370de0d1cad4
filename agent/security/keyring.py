"""One security folder, and all that is in it."""

import shlex
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from urllib.parse import urlsplit

from cryptography import x509

from agent.config.load import security_folder
from agent.config.settings import Settings
from agent.security.certificates import thumbprint
from agent.security.identity import Identity, load_identity
from agent.security.trust import TrustList
from agent.security.users import Users


class Keyring:
    def __init__(
        self, folder: Path, hosts: Sequence[str] = (), *, accept_expired: bool = False, called: str = ""
    ) -> None:
        """`called` is what `plantwatch trust` takes to mean this folder."""
        self.folder = folder
        self._called = called or str(folder)
        self.trust = TrustList(folder, accept_expired=accept_expired)
        self.users = Users(folder)
        self._hosts = hosts

    @classmethod
    def of(cls, settings: Settings, called: str = "") -> "Keyring":
        hosts = [urlsplit(settings.server.url).hostname or "localhost", *settings.security.hosts]
        return cls(security_folder(settings), hosts, accept_expired=settings.security.accept_expired, called=called)

    def trust_command(self, certificate: x509.Certificate) -> str:
        return f"plantwatch trust {shlex.quote(self._called)} {thumbprint(certificate)[:8]}"

    @cached_property
    def identity(self) -> Identity:
        """Made at the first use."""
        return load_identity(self.folder, hosts=self._hosts)
