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
from agent.security.users import ANONYMOUS
from agent.ua.server import precedence
from agent.ua.server.channel import Channel
from agent.ua.server.login import Login
from agent.ua.server.session import Session
from agent.ua.wire import Codes, refusal

log = structlog.get_logger()
_TIMEOUT = (10.0, 600.0)
_TIME_TO_ACTIVATE = 30.0
_SPARE_SESSIONS = 10
"""So many may be created beyond the limit, because only the activation tells who wants one."""


class Sessions:
    """Every session of the server. At most `most` of them are activated."""

    def __init__(self, identity: Identity, login: Login, most: int) -> None:
        self._certificate = der(identity.certificate)
        self._login = login
        self._most = most
        self._by_token: dict[ua.NodeId, Session] = {}
        self._ended: list[Session] = []
        """Those that have left subscriptions behind."""

    def __iter__(self) -> Iterator[Session]:
        return iter(list(self._by_token.values()))

    def with_ended(self) -> list[Session]:
        """All that may hold a subscription."""
        return [*self._by_token.values(), *self._ended]

    def create(self, wanted: ua.CreateSessionParameters, channel: Channel) -> ua.CreateSessionResult:
        signature = ua.SignatureData()
        if channel.certificate is not None:
            self._check_client(wanted, channel)
            signed = channel.policy.asymmetric_cryptography.signature(der(channel.certificate) + wanted.ClientNonce)
            signature = ua.SignatureData(channel.policy.AsymmetricSignatureURI, signed)
        self._make_room_to_create(channel)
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
                    self._certificate + nonce, given.ClientSignature.Signature
                )
            except InvalidSignature:
                raise refusal(Codes.BadApplicationSignatureInvalid) from None
        session.logging_in = True
        try:
            user = await self._login.user_of(given.UserIdentityToken, channel, nonce)
        finally:
            session.logging_in = False
        self._known(token)  # it may have ended meanwhile
        if session.user is None:
            self._make_room_to_activate(channel, for_anonymous=user == ANONYMOUS)
        if channel is not session.channel:
            if user != session.user:
                raise refusal(Codes.BadIdentityChangeNotSupported)
            session.move_to(channel)
        session.user = user
        session.nonce = secrets.token_bytes(32)
        session.note_request()
        log.info("a client has logged in", user=user.name, client=channel.peer)
        return session.nonce

    def of(self, token: ua.NodeId, channel: Channel) -> Session:
        session = self._known(token)
        if session.channel is not channel:
            raise refusal(Codes.BadSecureChannelIdInvalid)
        session.note_request()
        return session

    def close(self, session: Session, *, keep_subscriptions: bool = False) -> None:
        self._by_token.pop(session.token, None)
        if keep_subscriptions:
            session.end()
            self._ended.append(session)
        else:
            session.close()
        self._trim_ended()

    def sweep(self) -> None:
        now = time.monotonic()
        for session in self.with_ended():
            if session.user is not None and not self._login.still_holds(session.user):
                log.warning("ended the session of a user who was changed or removed", user=session.user.name)
                self.close(session)
        for session in self:
            if session.listening or session.channel.waiting.has_any_of(session):
                session.heard = now
            if now - session.heard > (session.timeout if session.user else _TIME_TO_ACTIVATE):
                log.info("a session has timed out", **session.describe())
                self.close(session, keep_subscriptions=True)
        self._trim_ended()

    def _known(self, token: ua.NodeId) -> Session:
        if (session := self._by_token.get(token)) is None:
            raise refusal(Codes.BadSessionIdInvalid)
        return session

    def _check_client(self, wanted: ua.CreateSessionParameters, channel: Channel) -> None:
        if len(wanted.ClientNonce) < 32:
            raise refusal(Codes.BadNonceInvalid)
        try:
            same = first_of_chain(wanted.ClientCertificate) == channel.certificate
        except ValueError:
            same = False
        if not same:
            raise refusal(Codes.BadSecurityChecksFailed)

    def _make_room_to_create(self, channel: Channel) -> None:
        if len(self._by_token) < self._most:
            return
        self._who_gives_way(channel, for_anonymous=False)  # refuses early if not even a named user would get in
        unactivated = [session for session in self if session.user is None]
        if len(unactivated) >= min(self._most, _SPARE_SESSIONS):
            self._push_out(precedence.unactivated_session_to_end(unactivated), "it was never activated")

    def _make_room_to_activate(self, channel: Channel, *, for_anonymous: bool) -> None:
        if (chosen := self._who_gives_way(channel, for_anonymous=for_anonymous)) is not None:
            self._push_out(*chosen)

    def _who_gives_way(self, newcomer: Channel, *, for_anonymous: bool) -> tuple[Session, str] | None:
        """None if there is room for one more activated session. Refuses if no room can be made."""
        activated = [session for session in self if session.user is not None]
        if len(activated) < self._most:
            return None
        if (chosen := precedence.session_to_end(activated, for_anonymous=for_anonymous)) is None:
            log.warning("refused a session; see [server] max_sessions", limit=self._most, client=newcomer.peer)
            raise refusal(Codes.BadTooManySessions)
        return chosen

    def _push_out(self, session: Session, reason: str) -> None:
        log.warning("ended a session to make room; see [server] max_sessions", reason=reason, **session.describe())
        self.close(session, keep_subscriptions=True)

    def _trim_ended(self) -> None:
        """As many ended sessions may keep their subscriptions as there may be live ones."""
        self._ended = [session for session in self._ended if session.subscriptions]
        if len(self._ended) > self._most:
            session = precedence.abandoned(self._ended, for_anonymous=False)[0]
            log.warning("deleted the subscriptions of an ended session, to make room", **session.describe())
            self._ended.remove(session)
            session.close()
