"""Whom we talk to. The list is three folders of files, read anew whenever they change."""

from collections.abc import Iterator
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric import rsa

from agent.core.errors import InputError, PlantwatchError
from agent.security.certificates import der, read_certificate, thumbprint
from agent.security.files import version_of, write_file

UNKNOWN = "is not trusted"
_MOST_REJECTED = 100
_SHORTEST_KEY = 2048


def certificates_in(folder: Path) -> Iterator[tuple[Path, x509.Certificate]]:
    """Oldest first. Other files are passed over."""
    files = []
    with suppress(OSError):
        files = sorted(folder.glob("[!.]*"), key=lambda path: path.lstat().st_mtime_ns)
    for path in files:
        with suppress(InputError):
            yield path, read_certificate(path)


class TrustList:
    def __init__(self, folder: Path, *, accept_expired: bool = False) -> None:
        self.trusted, self.rejected, self.authorities = (
            folder / name for name in ("trusted", "rejected", "authorities")
        )
        self._own = folder / "own"
        self._accept_expired = accept_expired
        self._version: object = None
        self._known: set[x509.Certificate] = set()
        self._issuers: list[x509.Certificate] = []
        self._revocations: list[x509.CertificateRevocationList] = []

    def objection(self, certificate: x509.Certificate) -> str | None:
        """Why the certificate is refused, if it is."""
        self._refresh()
        issuer = next((each for each in self._issuers if _issued_by(certificate, each)), None)
        if certificate not in self._known and issuer is None:
            return UNKNOWN
        lists = (each for each in self._revocations if each.issuer == certificate.issuer)
        if any(each.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None for each in lists):
            return "is revoked"
        key = certificate.public_key()
        if not isinstance(key, rsa.RSAPublicKey) or key.key_size < _SHORTEST_KEY:
            return f"has no RSA key of at least {_SHORTEST_KEY} bits"
        for each in [certificate] if issuer is None or certificate in self._known else [certificate, issuer]:
            start, end = each.not_valid_before_utc, each.not_valid_after_utc
            if not self._accept_expired and not start <= datetime.now(UTC) <= end:
                return f"is valid only from {start:%Y-%m-%d} to {end:%Y-%m-%d} (see [security] accept_expired)"
        return None

    def admit(self, certificate: x509.Certificate) -> str | None:
        """As `objection`, and an unknown certificate is kept for someone to look at."""
        objection = self.objection(certificate)
        path = self.rejected / _file_name(certificate)
        if objection == UNKNOWN and not path.exists():
            with suppress(PlantwatchError, OSError):  # a full disk must not change the answer
                write_file(path, der(certificate))
                for old, _ in list(certificates_in(self.rejected))[:-_MOST_REJECTED]:
                    old.unlink()
        return objection

    def add(self, certificate: x509.Certificate) -> None:
        self._move(certificate, self.rejected, self.trusted)

    def remove(self, certificate: x509.Certificate) -> None:
        self._move(certificate, self.trusted, self.rejected)

    def _move(self, certificate: x509.Certificate, source: Path, target: Path) -> None:
        write_file(target / _file_name(certificate), der(certificate))
        for path, each in list(certificates_in(source)):
            if each == certificate:
                try:
                    path.unlink()
                except OSError as error:
                    raise PlantwatchError(f"cannot remove {path}: {error.strerror}") from None

    def _refresh(self) -> None:
        folders = (self._own, self.trusted, self.authorities)
        version = version_of(*(path for folder in folders for path in sorted(folder.glob("[!.]*"))))
        if version == self._version:
            return
        self._version = version
        self._known = {each for folder in folders[:2] for _, each in certificates_in(folder)}
        self._issuers = [each for _, each in certificates_in(self.authorities)]
        self._revocations = []
        for path in self.authorities.glob("*.crl"):
            try:
                data = path.read_bytes()
                load = x509.load_pem_x509_crl if b"-----BEGIN" in data else x509.load_der_x509_crl
                self._revocations.append(load(data))
            except (OSError, ValueError):
                self._issuers = []  # without the list, nobody can say which of their certificates still count


def _file_name(certificate: x509.Certificate) -> str:
    return f"{thumbprint(certificate)}.der"


def _issued_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except (ValueError, TypeError, InvalidSignature):
        return False
    return True
