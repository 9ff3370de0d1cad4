"""Certificate authorities: the chains that lead up from a certificate, and what their revocation lists say."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm

from agent.core.errors import InputError
from agent.security.certificates import read_certificates

Chain = tuple[x509.Certificate, ...]
"""A certificate, its issuer, that one's issuer, and so on."""
_PEM_LIST = re.compile(rb"-----BEGIN X509 CRL-----.*?-----END X509 CRL-----", re.DOTALL)
_CANNOT_VERIFY = (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm)


class Authorities:
    """The authorities and revocation lists of a folder, as they were when it was read."""

    def __init__(self, folder: Path, trusted: Sequence[Path] = ()) -> None:
        """The `trusted` files vouch for nobody, but the issuers in them can complete a chain."""
        self.damaged: list[Path] = []
        """The revocation lists that cannot be read."""
        self._vouching: list[x509.Certificate] = []
        self._links: set[x509.Certificate] = set()
        self._lists: list[x509.CertificateRevocationList] = []
        for path in sorted(folder.glob("[!.]*")):
            self._read(path)
        for path in trusted:
            with suppress(InputError):
                self._links.update(read_certificates(path))

    def vouch_for(self, certificate: x509.Certificate) -> bool:
        """While a list is damaged, nobody can say which of their certificates still count."""
        return not self.damaged and any(_issued_by(certificate, each) for each in self._vouching)

    def chains(self, certificate: x509.Certificate) -> list[Chain]:
        """Each goes as far up as the files do. There are several if an authority's certificate has been renewed."""
        return list(self._extend((certificate,)))

    def has_list_of(self, authority: x509.Certificate) -> bool:
        return any(_signed_by(each, authority) for each in self._lists)

    def is_revoked(self, certificate: x509.Certificate) -> bool:
        return any(
            each.get_revoked_certificate_by_serial_number(certificate.serial_number) is not None
            and not self._is_a_namesakes(each, certificate)
            for each in self._lists
            if each.issuer == certificate.issuer
        )

    def _is_a_namesakes(self, listing: x509.CertificateRevocationList, certificate: x509.Certificate) -> bool:
        """Whether the list is proved to be of another authority that has the name of the certificate's issuer."""
        signers = [each for each in self._links if _signed_by(listing, each)]
        return bool(signers) and not any(_issued_by(certificate, each) for each in signers)

    def _extend(self, chain: Chain) -> Iterator[Chain]:
        top = chain[-1]
        issuers = [each for each in self._links if each not in chain and _issued_by(top, each)]
        if not issuers or _issued_by(top, top):
            yield chain
            return
        for issuer in issuers:
            yield from self._extend((*chain, issuer))

    def _read(self, path: Path) -> None:
        with suppress(InputError):
            found = read_certificates(path)
            self._vouching.append(found[0])
            self._links.update(found)
        named_so = path.suffix.lower() == ".crl"
        try:
            data = path.read_bytes()
            if blocks := _PEM_LIST.findall(data):
                named_so = True
                self._lists += map(x509.load_pem_x509_crl, blocks)
            else:
                self._lists.append(x509.load_der_x509_crl(data))
        except (OSError, ValueError, x509.InvalidVersion):
            if named_so:
                self.damaged.append(path)


def _issued_by(certificate: x509.Certificate, issuer: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(issuer)
    except _CANNOT_VERIFY:
        return False
    return True


def _signed_by(listing: x509.CertificateRevocationList, authority: x509.Certificate) -> bool:
    try:
        return listing.issuer == authority.subject and listing.is_signature_valid(authority.public_key())  # type: ignore[arg-type]
    except _CANNOT_VERIFY:
        return False
