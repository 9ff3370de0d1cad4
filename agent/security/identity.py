"""The application's own certificate and key."""

import ipaddress
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from agent.core.errors import InputError
from agent.security.certificates import application_uri, der, read_certificate
from agent.security.files import write_file

# A PLC whose clock has reset to the year 2000 must still accept it.
_VALID_FROM = datetime(1999, 12, 31, tzinfo=UTC)
_LIFETIME = timedelta(days=20 * 365)


@dataclass(frozen=True, slots=True)
class Identity:
    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    uri: str
    path: Path
    """The certificate's file, which the other side is given to trust."""


def load_identity(folder: Path, name: str = "Plantwatch", hosts: Iterable[str] = ()) -> Identity:
    """Made at the first call. `hosts` are names and addresses that it is reached by, besides this machine's."""
    key_path, path = folder / "own" / "key.pem", folder / "own" / "certificate.der"
    if not key_path.exists() and not path.exists():
        fresh = rsa.generate_private_key(65537, 2048).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        write_file(key_path, fresh, secret=True, replace=False)
    key = _read_key(key_path)
    if not path.exists():
        write_file(path, der(_self_signed(key, name, hosts)), replace=False)
    certificate = read_certificate(path)
    if certificate.public_key() != key.public_key():
        raise InputError(f"{path} does not belong to {key_path}; replace both, or delete both to have new ones made")
    if (uri := application_uri(certificate)) is None:
        raise InputError(f"{path} has no URI among its subject alternative names, which OPC UA needs")
    return Identity(certificate, key, uri, path)


def _read_key(path: Path) -> rsa.RSAPrivateKey:
    try:
        key = serialization.load_pem_private_key(path.read_bytes(), None)
    except OSError as error:
        raise InputError(f"cannot read the private key {path}: {error.strerror}") from None
    except (ValueError, TypeError):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(f"{path} is not an RSA key in PEM form without a password")
    return key


def _alternative_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(re.sub(r"[^A-Za-z0-9._-]", "-", host))


def _self_signed(key: rsa.RSAPrivateKey, name: str, hosts: Iterable[str]) -> x509.Certificate:
    machine = re.sub(r"[^A-Za-z0-9._-]", "-", socket.gethostname())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"{name}@{machine}"[:64])])
    reachable = [
        host for host in dict.fromkeys([machine, "localhost", "127.0.0.1", *hosts]) if host not in ("0.0.0.0", "::")
    ]
    uri = x509.UniformResourceIdentifier(f"urn:{machine}:{name.lower().replace(' ', '-')}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    serial, public = x509.random_serial_number(), key.public_key()
    key_id = x509.SubjectKeyIdentifier.from_public_key(public)
    builder = x509.CertificateBuilder(subject, subject, public, serial, _VALID_FROM, datetime.now(UTC) + _LIFETIME)
    for extension, critical in (
        (x509.SubjectAlternativeName([uri, *map(_alternative_name, reachable)]), False),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH, ExtendedKeyUsageOID.CLIENT_AUTH]), False),
        (key_id, False),
        (x509.AuthorityKeyIdentifier(key_id.digest, [x509.DirectoryName(subject)], serial), False),
    ):
        builder = builder.add_extension(extension, critical)
    return builder.sign(key, hashes.SHA256())
