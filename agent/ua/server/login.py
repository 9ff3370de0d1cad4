"""Turns an identity token into a user."""

import asyncio
import hmac
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

import structlog
from asyncua import ua
from asyncua.crypto import uacrypto

from agent.core.errors import InputError
from agent.core.text import printable
from agent.security.identity import Identity
from agent.security.users import ANONYMOUS, LOCAL_PREFIX, LONGEST_PASSWORD, Role, User, Users, password_fits
from agent.ua.server.channel import Channel
from agent.ua.wire import Codes, refusal

log = structlog.get_logger()
_PAUSE_AFTER_FAILURE = 1.0
_LONGEST_SECRET = 2048
_DECRYPTORS: dict[str, Callable[[object, bytes], bytes]] = {
    "http://www.w3.org/2001/04/xmlenc#rsa-oaep": uacrypto.decrypt_rsa_oaep,
    "http://opcfoundation.org/UA/security/rsa-oaep-sha2-256": uacrypto.decrypt_rsa_oaep_sha256,
}


class Login:
    def __init__(self, identity: Identity, users: Users, anonymous: bool) -> None:
        self._identity = identity
        self._users = users
        self._anonymous = anonymous
        # Guessing takes one core at most, even if the guesser hangs up on each check.
        self._checker = ThreadPoolExecutor(1, "passwords")

    async def user_of(self, token: object, channel: Channel, nonce: bytes) -> User:
        if token is None or isinstance(token, ua.AnonymousIdentityToken | ua.ExtensionObject):
            unknown_kind = isinstance(token, ua.ExtensionObject) and not token.TypeId.is_null()
            if unknown_kind or not self._anonymous:
                raise refusal(Codes.BadIdentityTokenRejected)
            return ANONYMOUS
        if not isinstance(token, ua.UserNameIdentityToken):
            raise refusal(Codes.BadIdentityTokenRejected)
        name = printable(token.UserName[:100])
        if name.startswith(LOCAL_PREFIX) and channel.certificate == self._identity.certificate:
            return User(name, Role.ENGINEER)
        password, user = self._password(token, channel, nonce), self._current(name)
        loop = asyncio.get_running_loop()
        fits = await loop.run_in_executor(self._checker, password_fits, user, password[: LONGEST_PASSWORD + 1])
        if user is None or not fits:
            # An unknown name may be a password typed into the wrong field.
            log.warning("refused a login", user=name if user else "(unknown)", client=channel.peer)
            await asyncio.sleep(_PAUSE_AFTER_FAILURE)
            raise refusal(Codes.BadUserAccessDenied)
        return user

    def still_holds(self, user: User) -> bool:
        """False once the user is removed, or has another role or password."""
        return not user.password_hash or self._current(user.name) == user

    def _current(self, name: str) -> User | None:
        try:
            return self._users.all().get(name)
        except InputError as error:
            log.error("no user can log in", cause=str(error))
            return None

    def _password(self, token: ua.UserNameIdentityToken, channel: Channel, nonce: bytes) -> str:
        secret: bytes = token.Password
        if secret and not token.EncryptionAlgorithm and channel.policy.Mode != ua.MessageSecurityMode.SignAndEncrypt:
            raise refusal(Codes.BadIdentityTokenRejected)
        try:
            if token.EncryptionAlgorithm:
                decrypt, block = _DECRYPTORS[token.EncryptionAlgorithm], self._identity.key.key_size // 8
                starts = range(0, min(len(secret), _LONGEST_SECRET), block)
                plain = b"".join(decrypt(self._identity.key, secret[at : at + block]) for at in starts)
                plain = plain[4 : 4 + int.from_bytes(plain[:4], "little")]
                if not hmac.compare_digest(plain[-len(nonce) :], nonce):  # else a recorded login could be replayed
                    raise ValueError
                secret = plain[: -len(nonce)]
            return secret.decode()
        except (KeyError, ValueError):
            raise refusal(Codes.BadIdentityTokenInvalid) from None
