"""Creates, activates, finds and ends sessions. A session belongs to one channel."""

import math
import secrets
import time
from collections.abc import Iterator

import structlog
from asyncua import ua
from cryptography.exceptions import InvalidSignature

from agent.security.certificates import der, first_of_chain
from agent.security.identity import Identity
from agent.ua.server.channel import Channel
from agent.ua.server.login import Login
from agent.ua.server.session import Session
from agent.ua.wire import Codes, refusal

log = structlog.get_logger()
_TIMEOUT = (10.0, 600.0)
_TIME_TO_ACTIVATE = 30.0


class Sessions:
    def __init__(self, identity: Identity, login: Login, most: int) -> None:
        self._certificate = der(identity.certificate)
        self._login = login
        self._most = most
        self._by_token: dict[ua.NodeId, Session] = {}

    def __iter__(self) -> Iterator[Session]:
        return iter(list(self._by_token.values()))

    def create(self, wanted: ua.CreateSessionParameters, channel: Channel) -> ua.CreateSessionResult:
        signature = ua.SignatureData()
        if channel.certificate is not None:
            self._check_client(wanted, channel)
            signed = channel.policy.asymmetric_cryptography.signature(der(channel.certificate) + wanted.ClientNonce)
            signature = ua.SignatureData(channel.policy.AsymmetricSignatureURI, signed)
        self._make_room()
        asked = wanted.RequestedSessionTimeout / 1000
        session = Session(channel, min(max(asked, _TIMEOUT[0]), _TIMEOUT[1]) if math.isfinite(asked) else _TIMEOUT[1])
        self._by_token[session.token] = session
        result = ua.CreateSessionResult(
            session.id, session.token, 1000 * session.timeout, session.nonce, self._certificate
        )
        result.ServerSignature = signature
        return result

    async def activate(self, token: ua.NodeId, given: ua.ActivateSessionParameters, channel: Channel) -> bytes:
        """Returns the next nonce. Only the same application and user can take a session to a new channel."""
        session = self._known(token)
        old, nonce = session.channel, session.nonce
        same_kind = (old.certificate, old.policy.URI, old.policy.Mode) == (
            channel.certificate,
            channel.policy.URI,
            channel.policy.Mode,
        )
        if channel is not old and (session.user is None or not same_kind):
            raise refusal(Codes.BadSecureChannelIdInvalid)
        if channel.certificate is not None:
            try:
                channel.policy.asymmetric_cryptography.verify(
                    self._certificate + nonce, given.ClientSignature.Signature or b""
                )
            except InvalidSignature:
                raise refusal(Codes.BadApplicationSignatureInvalid) from None
        user = await self._login.user_of(given.UserIdentityToken, channel, nonce)
        self._known(token)  # it may have ended meanwhile
        if channel is not old:
            if user != session.user:
                raise refusal(Codes.BadIdentityChangeNotSupported)
            session.move_to(channel)
        session.user, session.nonce, session.heard = user, secrets.token_bytes(32), time.monotonic()
        log.info("a client has logged in", user=user.name, client=channel.peer)
        return session.nonce

    def of(self, token: ua.NodeId, channel: Channel) -> Session:
        session = self._known(token)
        if session.channel is not channel:
            raise refusal(Codes.BadSecureChannelIdInvalid)
        session.heard = time.monotonic()
        return session

    def close(self, session: Session) -> None:
        del self._by_token[session.token]
        session.close()

    def sweep(self) -> None:
        now = time.monotonic()
        for session in self:
            if session.listening:
                session.heard = now
            if now - session.heard > (session.timeout if session.user else _TIME_TO_ACTIVATE):
                self.close(session)
            elif session.user is not None and not self._login.still_holds(session.user):
                log.warning("ended the session of a user who was changed or removed", user=session.user.name)
                self.close(session)

    def _known(self, token: ua.NodeId) -> Session:
        if (session := self._by_token.get(token)) is None:
            raise refusal(Codes.BadSessionIdInvalid)
        return session

    def _check_client(self, wanted: ua.CreateSessionParameters, channel: Channel) -> None:
        if len(wanted.ClientNonce or b"") < 32:
            raise refusal(Codes.BadNonceInvalid)
        try:
            same = first_of_chain(wanted.ClientCertificate or b"") == channel.certificate
        except ValueError:
            same = False
        if not same:
            raise refusal(Codes.BadSecurityChecksFailed)

    def _make_room(self) -> None:
        """Sessions that nobody uses must not lock the SCADA out."""
        if len(self._by_token) < self._most:
            return
        idle = [session for session in self if session.user is None or session.channel.closed]
        if not idle:
            log.warning("refused a session; see [server] max_sessions", limit=self._most)
            raise refusal(Codes.BadTooManySessions)
        self.close(min(idle, key=lambda session: (not session.channel.closed, session.heard)))
