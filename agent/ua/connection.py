"""A client session, secured as configured. It never reconnects by itself: asyncua's way loses data without a word."""

import asyncio
import struct
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import structlog
from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua.ua_binary import nodeid_from_binary, nodeid_to_binary, struct_from_binary
from cryptography import x509

from agent.config.link_settings import Access
from agent.core.errors import PlantwatchError
from agent.security.certificates import first_of_chain, subject
from agent.security.keyring import Keyring
from agent.security.secrets import read_secret
from agent.security.trust import UNKNOWN
from agent.ua.addressing import node_id
from agent.ua.call_size import MOST_PER_CALL, TOO_LARGE, CallSize
from agent.ua.cancellation import keeping_cancellation
from agent.ua.client_session import LOGIN_REFUSED, ClientSession
from agent.ua.known_servers import TIME_TO_CLOSE, known_server
from agent.ua.wire import LAST_SEQUENCE_NUMBER, POLICIES, TICKS_TO_1970, Codes, Ids, data_value, failure_text

log = structlog.get_logger()
_In = TypeVar("_In")
_Out = TypeVar("_Out")
_Mode = ua.MessageSecurityMode
LOGIN_PAUSE = 30.0
_WAIT_FOR_CLOSE = 1.0
_NOTIFICATION_BYTES = 40
"""A Double with its handle, status and both timestamps, and a share of the message's header."""
_ANY_NUMBER = 100_000
"""Of notifications in a message: no server sends more, so there is no need to ask for it."""
_BEFORE_SERVICE_RESULT = 12
"""A response's header begins with a time and a handle."""
_PUBLISH_TYPE = nodeid_to_binary(ua.PublishRequest().TypeId)
_PUBLISH = struct.Struct("<qIIiI3xi")
"""After the token: time, handle, no diagnostics, no audit entry, no timeout, no addition; the acknowledgements."""
_LIMITS = {
    "read": Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "browse": Ids.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
    "monitor": Ids.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}


class LinkError(PlantwatchError):
    """The connection is of no further use. `code` is the server's status, if it gave one."""

    def __init__(self, message: str, code: int | None = None) -> None:
        super().__init__(message)
        self.code = code


class LoginRefusedError(LinkError):
    """Trying again at once could lock the account."""


class UntrustedError(LinkError):
    """The server's certificate is not on the trust list. `mend` is the command that puts it there."""

    def __init__(self, certificate: x509.Certificate, mend: str) -> None:
        super().__init__(f"the server's certificate ({subject(certificate)}) {UNKNOWN}; if it is the right one: {mend}")
        self.certificate = certificate
        self.mend = mend


@contextmanager
def guarded() -> Iterator[None]:
    """Whatever fails in the block is a LinkError, and a cancellation is not lost in it."""
    try:
        with keeping_cancellation():
            yield
    except LinkError:
        raise
    except Exception as error:  # asyncua lets through whatever a strange peer provokes
        raise LinkError(failure_text(error), getattr(error, "code", None)) from error


class Connection:
    """A session with one server, whose requests keep to that server's limits."""

    def __init__(
        self, url: str, access: Access, keyring: Keyring, timeout: float = 5.0, password: str | None = None
    ) -> None:
        """`password` stands in for the one that `access` points to."""
        self.url = url
        self.namespaces: list[str] = []
        self.on_plain_password: Callable[[str], None] = self._warn_once
        """Is given a warning before a password goes out as plain text, and can prevent that by raising."""
        self._session = ClientSession(url, timeout)
        self.client: Client = self._session.client
        self._access = access
        self._keyring = keyring
        self._timeout = timeout
        self._password = password
        self._sizes = {kind: CallSize() for kind in _LIMITS}
        self._per_publish = _ANY_NUMBER
        """The most notifications that the subscription has asked for in a message."""
        self._publishes = False
        self._publish_too_large = False

    async def __aenter__(self) -> "Connection":
        try:
            await self.open()
        except BaseException:
            await self._close_within(TIME_TO_CLOSE)
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._close_within(TIME_TO_CLOSE)

    @property
    def protection(self) -> str:
        policy = self.client.security_policy
        how = {_Mode.Sign: "signed", _Mode.SignAndEncrypt: "signed and encrypted"}.get(policy.Mode)
        return f"{how} with {policy.URI.rpartition('#')[2]}" if how else "neither signed nor encrypted"

    async def endpoints(self) -> list[ua.EndpointDescription]:
        asking = ClientSession(self.url, self._timeout)
        with guarded():
            try:
                await asking.open_channel()
                return await asking.client.get_endpoints() or []
            finally:
                await asking.close_channel()

    async def offers_open_link(self) -> bool:
        return any(each.SecurityMode == _Mode.None_ for each in await self.endpoints())

    async def offers_encryption(self) -> bool:
        current = {policy.URI for policy in POLICIES.values()}
        return any(
            each.SecurityMode == _Mode.SignAndEncrypt and each.SecurityPolicyUri in current
            for each in await self.endpoints()
        )

    async def open(self) -> None:
        server = known_server(self.url)
        with guarded():
            if self._session.may_exist:  # it is being opened again
                await server.begin_closing(self._session)
            if self._access.security != "none":
                self._choose_policy(await self.endpoints())
            with self._explaining_refusals():
                await self._session.open_channel()
                await server.close_leftovers()
                await self._session.create()
            await self._activate()
            await self.read_namespaces()
            for kind, stated in zip(_LIMITS, await self._read_each(list(_LIMITS.values())), strict=True):
                most = server.per_call.get(kind, MOST_PER_CALL)
                self._sizes[kind].reset(min(stated, most) if isinstance(stated, int) and stated > 0 else most)

    async def resume(self) -> None:
        """Take the session, if the server still has it, to a new channel."""
        if self._publish_too_large:
            raise LinkError("its messages were too large for the server to send", Codes.BadResponseTooLarge)
        with guarded():
            await self._session.move()
            await self._activate()

    def drop(self) -> None:
        """Cut the socket, and leave the session to the server."""
        self._session.drop()

    async def close(self) -> None:
        """End the session, over a new channel if need be.

        A dead server must not hold up a change to its standby, so a slow close goes on in the background. One that
        fails is tried again before the next session with that server.
        """
        await self._close_within(0.0 if self._session.unreachable else _WAIT_FOR_CLOSE)

    def publish(self, subscription: int, acknowledged: Sequence[int]) -> "asyncio.Future[Buffer]":
        """The server may hold it as long as it likes. It is sent so often that asyncua's encoder is worth avoiding."""
        protocol = self._session.channel
        if protocol is None or protocol.transport is None or not protocol.is_alive:
            raise LinkError("connection lost")
        self._publishes = True
        protocol._request_handle = protocol._request_handle % LAST_SEQUENCE_NUMBER + 1
        protocol._request_id = number = protocol._request_id % LAST_SEQUENCE_NUMBER + 1
        ticks = time.time_ns() // 100 + TICKS_TO_1970
        rest = _PUBLISH.pack(ticks, protocol._request_handle, 0, -1, 0, len(acknowledged))
        rest += b"".join(struct.pack("<II", subscription, each) for each in acknowledged)
        protocol.revolve_security_token()
        body = _PUBLISH_TYPE + nodeid_to_binary(protocol.authentication_token) + rest
        protocol.transport.write(protocol._connection.message_to_binary(body, request_id=number))
        protocol._callbackmap[number] = answer = asyncio.get_running_loop().create_future()
        answer.add_done_callback(self._note_publish_answer)
        return answer

    async def ask(self, request: object, patience: float | None = None) -> Buffer:
        if isinstance(request, ua.CreateSubscriptionRequest):
            self._limit_notifications(request.Parameters)
        return await self.client.uaclient._send_request(request, patience)

    async def call(self, request: object, response: type[_Out], patience: float | None = None) -> _Out:
        answer: Any = struct_from_binary(response, await self.ask(request, patience))
        answer.ResponseHeader.ServiceResult.check()
        return cast(_Out, answer)

    async def read_namespaces(self) -> None:
        with guarded():
            self.namespaces = list(await self.client.get_namespace_array())

    async def read(self, targets: Sequence[tuple[ua.NodeId, int]]) -> list[ua.DataValue]:
        """Each target is a node and an attribute. A value that is too large for the server to send is Bad."""

        async def call(chunk: Sequence[tuple[ua.NodeId, int]]) -> list[ua.DataValue]:
            wanted = [ua.ReadValueId(node, attribute) for node, attribute in chunk]
            return await self.client.uaclient.read(ua.ReadParameters(0, ua.TimestampsToReturn.Both, wanted))

        return await self.in_chunks("read", targets, call, lambda code: data_value(None, code))

    async def in_chunks(
        self,
        kind: str,
        work: Sequence[_In],
        call: Callable[[Sequence[_In]], Awaitable[list[_Out]]],
        too_large: Callable[[int], _Out] | None = None,
    ) -> list[_Out]:
        """Keeps to the server's limits on the operations in a call and on its size, also to those it does not state.

        `too_large` makes the result, from the status, of an operation that is too large even by itself.
        """
        size = self._sizes[kind]
        ceiling = size.ceiling
        results: list[_Out] = []
        with guarded():
            while chunk := work[len(results) : len(results) + size.current]:
                try:
                    answers = await call(chunk)
                    size.note_success(len(chunk))
                except ua.UaStatusCodeError as error:
                    if len(chunk) > 1 and error.code in (*TOO_LARGE, Codes.BadTooManyOperations):
                        self._shrink(kind, len(chunk), error)
                        answers = None
                    elif too_large is not None and error.code in TOO_LARGE:
                        size.reset(ceiling)  # this one was to blame, and not their number
                        known_server(self.url).per_call.pop(kind, None)
                        answers = [too_large(error.code)]
                    else:
                        raise
                    await self.recover_from(error)
                if answers is None:
                    continue
                if len(answers) != len(chunk):
                    raise LinkError(f"the server gave {len(answers)} answers to {len(chunk)} questions")
                results += answers
        return results

    async def recover_from(self, error: ua.UaStatusCodeError) -> None:
        """Make ready for a smaller call. Some servers end the channel over a message that is too large."""
        if self._session.has_channel:
            return
        if self._publishes:  # whoever runs the publish loop resumes, and must know of it
            raise error
        await self.resume()

    def _shrink(self, kind: str, refused: int, error: ua.UaStatusCodeError) -> None:
        is_cut = not self._session.has_channel
        by_values = kind in ("read", "browse") and error.code in TOO_LARGE
        self._sizes[kind].shrink(refused, for_good=is_cut or not by_values)
        unanswered = error.code == Codes.BadResponseTooLarge or (
            error.code == Codes.BadTcpMessageTooLarge and not is_cut
        )
        # The server may have made the items without telling their numbers, so only a new session is rid of them.
        has_strays = kind == "monitor" and unanswered
        if is_cut or has_strays:
            known_server(self.url).per_call[kind] = refused // 2
        if has_strays:
            self._publish_at_most(refused // 2)  # a notification is larger than the answer for its item
            raise LinkError(f"the server cannot answer for {refused} items at once; fewer will be tried", error.code)

    def _limit_notifications(self, wanted: ua.CreateSubscriptionParameters) -> None:
        """Many servers hold their responses to their limit on requests, and not all split a message to fit."""
        channel = self._session.channel
        fitting = channel.framing.largest_request / _NOTIFICATION_BYTES if channel else _ANY_NUMBER
        proved = known_server(self.url).per_call.get("publish", _ANY_NUMBER)
        most = int(min(fitting, proved, wanted.MaxNotificationsPerPublish or _ANY_NUMBER))
        self._per_publish = most
        if most < _ANY_NUMBER:
            wanted.MaxNotificationsPerPublish = max(most, 1)

    def _note_publish_answer(self, answer: "asyncio.Future[Buffer]") -> None:
        if not answer.cancelled() and _failure_code(answer) in TOO_LARGE:
            self._publish_too_large = True
            self._publish_at_most(min(self._per_publish, MOST_PER_CALL) // 2)

    def _publish_at_most(self, notifications: int) -> None:
        """From the next subscription on."""
        per_call = known_server(self.url).per_call
        per_call["publish"] = max(min(notifications, per_call.get("publish", _ANY_NUMBER)), 1)

    async def _close_within(self, seconds: float) -> None:
        await asyncio.wait([known_server(self.url).begin_closing(self._session)], timeout=seconds)

    async def _read_each(self, numbers: Sequence[int]) -> list[Any]:
        found = await self.read([(node_id(number, 0), ua.AttributeIds.Value) for number in numbers])
        return [data.Value.Value if data.Value else None for data in found]

    def _choose_policy(self, endpoints: Sequence[ua.EndpointDescription]) -> None:
        access, mode = self._access, _Mode.Sign if self._access.sign_only else _Mode.SignAndEncrypt
        allowed = [policy for name, policy in POLICIES.items() if access.security in (None, name)]
        fitting = (
            (policy, each)
            for policy in allowed
            for each in endpoints
            if (each.SecurityPolicyUri, each.SecurityMode) == (policy.URI, mode)
        )
        policy, endpoint = next(fitting, (None, None))
        if policy is None or endpoint is None:
            offers = {
                f"{(each.SecurityPolicyUri or '').rpartition('#')[2][:40]} {each.SecurityMode.name.rstrip('_')}"
                for each in endpoints
            }
            raise LinkError(
                f"the server does not offer {access.security or 'a current policy'} with {mode.name}, only "
                f"{', '.join(sorted(offers)).replace('None None', 'an open link')}; "
                'enable it there, or say security = "none"'
            )
        certificate, identity = first_of_chain(endpoint.ServerCertificate or b""), self._keyring.identity
        if objection := self._keyring.trust.admit(certificate):
            if objection != UNKNOWN:
                raise LinkError(f"the server's certificate ({subject(certificate)}) {objection}")
            raise UntrustedError(certificate, self._keyring.trust_command(certificate))
        self.client.application_uri = identity.uri

        def new_policy() -> SecurityPolicy:
            """For each channel, since the trust may have been withdrawn since the last."""
            if objection := self._keyring.trust.objection(certificate):
                text = f"the server's certificate ({subject(certificate)}) {objection}"
                raise LinkError(text, Codes.BadCertificateUntrusted)
            return policy(certificate, identity.certificate, identity.key, mode)

        self._session.new_policy = new_policy

    @contextmanager
    def _explaining_refusals(self) -> Iterator[None]:
        try:
            yield
        except (ua.UaError, ConnectionError) as error:
            text = failure_text(error)
            # Some servers just hang up.
            hung_up = type(error) is ConnectionError and self._access.security != "none"
            if self._access.security == "none" and ("Security" in text or "No matching endpoints" in text):
                raise LinkError('the server allows no open link; remove security = "none"') from None
            if hung_up or "Certificate" in text or text == "BadSecurityChecksFailed":
                verb, own = "seems to refuse" if hung_up else "refuses", self._keyring.identity.path
                raise LinkError(f"the server {verb} our certificate ({text}); trust {own} there") from None
            raise

    async def _activate(self) -> None:
        access = self._access
        password = self._password or read_secret(access.password_file, access.password_env)
        if access.user:
            self._check_password_policy(has_password=bool(password))
        try:
            await self._session.activate(access.user, password)
        except ua.UaStatusCodeError as error:
            if error.code not in LOGIN_REFUSED:
                raise
            who = f"the user {access.user} with this password" if access.user else "anonymous clients"
            raise LoginRefusedError(f"the server refuses {who} ({failure_text(error)})", error.code) from None

    def _check_password_policy(self, *, has_password: bool) -> None:
        policy = self._session.client.password_policy
        mode = self.client.security_policy.Mode
        if policy is None:
            raise LoginRefusedError(
                f"the server refuses the user {self._access.user}: on a link that is {self.protection}, it offers no "
                "login by password that we can use; enable one there, or leave the user out",
                Codes.BadIdentityTokenRejected,
            )
        if has_password and not policy.encrypts and mode != _Mode.SignAndEncrypt:
            setting = "sign_only" if mode == _Mode.Sign else 'security = "none"'
            self.on_plain_password(
                f"the password of {self._access.user} goes to {self.url} as plain text, which anyone on the network "
                f"can read; enable SignAndEncrypt on the server and remove {setting}, or give the server's user name "
                "login a security policy such as Basic256Sha256"
            )

    def _warn_once(self, warning: str) -> None:
        told = known_server(self.url).told
        if warning not in told:
            told.add(warning)
            log.warning(warning)


def _failure_code(answer: "asyncio.Future[Buffer]") -> int | None:
    """The status of a request that has failed as a whole."""
    if (error := answer.exception()) is not None:
        return getattr(error, "code", None)
    body = answer.result().copy()
    try:
        nodeid_from_binary(body)
        body.skip(_BEFORE_SERVICE_RESULT)
        return int.from_bytes(body.read(4), "little")
    except (ua.UaError, ValueError, struct.error):  # whoever decodes the answer will say so
        return None
