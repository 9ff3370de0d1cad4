"""Sends a password in the safest way that a server offers."""

from collections.abc import Sequence
from dataclasses import replace

from asyncua import ua
from asyncua.crypto import security_policies as policies
from asyncua.ua.ua_binary import Primitives
from cryptography.hazmat.primitives.asymmetric import rsa

from agent.security.certificates import first_of_chain

_PLAIN = policies.SecurityPolicyNone.URI
_PADDING = {
    policies.SecurityPolicyAes256Sha256RsaPss.URI: 66,
    policies.SecurityPolicyAes128Sha256RsaOaep.URI: 42,
    policies.SecurityPolicyBasic256Sha256.URI: 42,
    policies.SecurityPolicyBasic256.URI: 42,
    policies.SecurityPolicyBasic128Rsa15.URI: 11,
}
"""The bytes that each policy takes of an RSA block, strongest first. An outdated one still beats plain text."""


class PasswordPolicy:
    """The best of a server's token policies for a user name and a password."""

    def __init__(self, offered: ua.UserTokenPolicy, key: rsa.RSAPublicKey | None) -> None:
        self._offered = offered
        self._key = key

    @classmethod
    def choose(cls, session: ua.CreateSessionResult, channel: policies.SecurityPolicy) -> "PasswordPolicy | None":
        """None if the server offers none that we can follow."""
        endpoints = [
            each
            for each in session.ServerEndpoints or ()
            if (each.SecurityMode, each.SecurityPolicyUri) == (channel.Mode, channel.URI)
        ]
        key = _first_key([channel.peer_certificate, *(each.ServerCertificate for each in endpoints)])
        offered = [
            replace(token, SecurityPolicyUri=token.SecurityPolicyUri or channel.URI)
            for each in endpoints
            for token in each.UserIdentityTokens or ()
            if token.TokenType == ua.UserTokenType.UserName
        ]
        for uri in [*_PADDING, _PLAIN] if key else [_PLAIN]:
            for token in offered:
                if token.SecurityPolicyUri == uri:
                    return cls(token, None if uri == _PLAIN else key)
        return None

    @property
    def encrypts(self) -> bool:
        return self._key is not None

    def token(self, user: str, password: str | None, nonce: bytes | None) -> ua.UserNameIdentityToken:
        token = ua.UserNameIdentityToken(self._offered.PolicyId, user)
        if not password:
            return token
        if self._key is None:
            token.Password = password.encode()
            return token
        uri = self._offered.SecurityPolicyUri
        secret = Primitives.Bytes.pack(password.encode() + (nonce or b""))
        size = self._key.key_size // 8 - _PADDING[uri]
        blocks = [
            policies.encrypt_asymmetric(self._key, secret[at : at + size], uri) for at in range(0, len(secret), size)
        ]
        token.Password = b"".join(data for data, _ in blocks)
        token.EncryptionAlgorithm = blocks[0][1]
        return token


def _first_key(certificates: Sequence[bytes | None]) -> rsa.RSAPublicKey | None:
    """On an open link, some servers give their certificate only with their endpoints."""
    for data in certificates:
        try:
            key = first_of_chain(data or b"").public_key()
        except ValueError:
            continue
        if isinstance(key, rsa.RSAPublicKey):
            return key
    return None
