"""A client session, secured as configured. It never reconnects by itself: asyncua's way loses data without a word."""

import asyncio
import struct
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar, cast

from asyncua import Client, ua
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone
from asyncua.ua.ua_binary import nodeid_to_binary, struct_from_binary
from cryptography import x509

from agent.config.link_settings import Access
from agent.core.errors import PlantwatchError
from agent.security.certificates import first_of_chain, subject
from agent.security.keyring import Keyring
from agent.security.secrets import read_secret
from agent.security.trust import UNKNOWN
from agent.ua.addressing import NAMESPACE, node_id
from agent.ua.wire import LAST_SEQUENCE_NUMBER, POLICIES, TICKS_TO_1970, Codes, Ids, failure_text

_In = TypeVar("_In")
_Out = TypeVar("_Out")
_Mode = ua.MessageSecurityMode
LOGIN_PAUSE = 30.0
_HELLO_ON_RESUME = 2.0
_MOST_PER_CALL = 1000
_LARGEST_MESSAGE = 64 * 2**20
_SESSION_TIMEOUT_MS = 30_000
_LOGIN_REFUSED = (Codes.BadUserAccessDenied, Codes.BadIdentityTokenRejected, Codes.BadIdentityTokenInvalid)
_TOO_MUCH = (
    Codes.BadTooManyOperations,
    Codes.BadRequestTooLarge,
    Codes.BadResponseTooLarge,
    Codes.BadEncodingLimitsExceeded,
)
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
    def __init__(self, certificate: x509.Certificate, mend: str) -> None:
        super().__init__(f"the server's certificate ({subject(certificate)}) {UNKNOWN}; if it is the right one: {mend}")
        self.certificate, self.mend = certificate, mend


@contextmanager
def guarded() -> Iterator[None]:
    try:
        yield
    except LinkError:
        raise
    except Exception as error:  # asyncua lets through whatever a strange peer provokes
        raise LinkError(failure_text(error), getattr(error, "code", None)) from error


class Connection:
    def __init__(
        self, url: str, access: Access, keyring: Keyring, timeout: float = 5.0, password: str | None = None
    ) -> None:
        """`password` stands in for the one that `access` points to."""
        self.url = url
        self.namespaces: list[str] = []
        self.client = Client(url, timeout=timeout)
        self.client.name = self.client.description = "Plantwatch"
        self.client.application_uri = self.client.product_uri = NAMESPACE
        self.client.session_timeout = _SESSION_TIMEOUT_MS
        self.client.uaclient.pre_request_hook = None
        self._access, self._keyring, self._password = access, keyring, password
        self._new_policy: Callable[[], SecurityPolicy] = SecurityPolicyNone
        self._per_call = dict.fromkeys(_LIMITS, _MOST_PER_CALL)
        self._renewing: asyncio.Task[None] | None = None

    async def __aenter__(self) -> "Connection":
        try:
            await self.open()
        except BaseException:
            await self.close()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    @property
    def protection(self) -> str:
        policy = self.client.security_policy
        how = {_Mode.Sign: "signed", _Mode.SignAndEncrypt: "signed and encrypted"}.get(policy.Mode)
        return f"{how} with {policy.URI.rpartition('#')[2]}" if how else "neither signed nor encrypted"

    async def endpoints(self) -> list[ua.EndpointDescription]:
        with guarded():
            return await self.client.connect_and_get_server_endpoints()

    async def offers_open_link(self) -> bool:
        return any(each.SecurityMode == _Mode.None_ for each in await self.endpoints())

    async def offers_encryption(self) -> bool:
        current = {policy.URI for policy in POLICIES.values()}
        return any(
            each.SecurityMode == _Mode.SignAndEncrypt and each.SecurityPolicyUri in current
            for each in await self.endpoints()
        )

    async def open(self) -> None:
        with guarded():
            if self._access.security != "none":
                self._choose_policy(await self.endpoints())
            with self._explaining_refusals():
                await self._open_channel()
                await self.client.create_session()
            await self._activate()
            await self.read_namespaces()
            for kind, data in zip(_LIMITS, await self._read_each(list(_LIMITS.values())), strict=True):
                self._per_call[kind] = (
                    min(data, _MOST_PER_CALL) if isinstance(data, int) and data > 0 else _MOST_PER_CALL
                )

    async def resume(self) -> None:
        """Take the session, if the server still has it, to a new channel."""
        self.drop()
        token, known = self.client.uaclient.session.authentication_token, self.client.security_policy.peer_certificate
        with guarded():
            await self._open_channel(_HELLO_ON_RESUME)
            self.client.security_policy.peer_certificate = known
            self.client.uaclient.session.restore_authentication_token(token)
            await self._activate()

    def drop(self) -> None:
        """Cut the socket, and leave the session to the server."""
        if self._renewing is not None:
            self._renewing.cancel()
        protocol = self.client.uaclient.protocol
        if protocol is not None and protocol.transport is not None:
            protocol.on_connection_lost = None
            protocol.transport.abort()

    async def close(self) -> None:
        with suppress(Exception):
            async with asyncio.timeout(1):
                await self.client.disconnect()
        self.drop()

    def publish(self, subscription: int, acknowledged: Sequence[int]) -> "asyncio.Future[Buffer]":
        """The server may hold it as long as it likes. It is sent so often that asyncua's encoder is worth avoiding."""
        protocol = self.client.uaclient.protocol
        if protocol is None or protocol.transport is None:
            raise LinkError("connection lost")
        protocol._request_handle = protocol._request_handle % LAST_SEQUENCE_NUMBER + 1
        protocol._request_id = number = protocol._request_id % LAST_SEQUENCE_NUMBER + 1
        ticks = time.time_ns() // 100 + TICKS_TO_1970
        rest = _PUBLISH.pack(ticks, protocol._request_handle, 0, -1, 0, len(acknowledged))
        rest += b"".join(struct.pack("<II", subscription, each) for each in acknowledged)
        protocol.revolve_security_token()
        body = _PUBLISH_TYPE + nodeid_to_binary(protocol.authentication_token) + rest
        protocol.transport.write(protocol._connection.message_to_binary(body, request_id=number))
        protocol._callbackmap[number] = answer = asyncio.get_running_loop().create_future()
        return answer

    async def ask(self, request: object, patience: float | None = None) -> Buffer:
        return await self.client.uaclient._send_request(request, patience)

    async def call(self, request: object, response: type[_Out], patience: float | None = None) -> _Out:
        answer: Any = struct_from_binary(response, await self.ask(request, patience))
        answer.ResponseHeader.ServiceResult.check()
        return cast(_Out, answer)

    async def read_namespaces(self) -> None:
        with guarded():
            self.namespaces = list(await self.client.get_namespace_array())

    async def read(self, targets: Sequence[tuple[ua.NodeId, int]]) -> list[ua.DataValue]:
        """Each target is a node and an attribute."""

        async def call(chunk: Sequence[tuple[ua.NodeId, int]]) -> list[ua.DataValue]:
            wanted = [ua.ReadValueId(node, attribute) for node, attribute in chunk]
            return await self.client.uaclient.read(ua.ReadParameters(0, ua.TimestampsToReturn.Both, wanted))

        return await self.in_chunks("read", targets, call)

    async def in_chunks(
        self, kind: str, work: Sequence[_In], call: Callable[[Sequence[_In]], Awaitable[list[_Out]]]
    ) -> list[_Out]:
        """Keeps to the server's limit on operations in a call, also to one that it does not state."""
        results: list[_Out] = []
        with guarded():
            while chunk := work[len(results) : len(results) + self._per_call[kind]]:
                try:
                    answers = await call(chunk)
                except ua.UaStatusCodeError as error:
                    if error.code not in _TOO_MUCH or len(chunk) == 1:
                        raise
                    self._per_call[kind] = len(chunk) // 2
                    continue
                if len(answers) != len(chunk):
                    raise LinkError(f"the server gave {len(answers)} answers to {len(chunk)} questions")
                results += answers
        return results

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
        self._new_policy = lambda: policy(certificate, identity.certificate, identity.key, mode)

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

    async def _open_channel(self, patience: float | None = None) -> None:
        client = self.client
        client.security_policy = client.uaclient.security_policy = self._new_policy()  # type: ignore[assignment]
        await client.connect_socket()
        if client.uaclient.protocol is None or client.uaclient.protocol.is_closed:
            raise ConnectionResetError("the connection was closed at once")  # asyncua would wait for an answer
        async with asyncio.timeout(patience):
            await client.send_hello()
        # asyncua takes the server's limit on requests, which may be none or tiny, for its own limit on responses.
        limits = client.uaclient.protocol._connection._limits
        limits.max_message_size, limits.max_chunk_count = _LARGEST_MESSAGE, 0
        await client.open_secure_channel()
        self._renewing = asyncio.create_task(self._renew())

    async def _activate(self) -> None:
        access = self._access
        password = self._password or read_secret(access.password_file, access.password_env)
        try:
            await self.client.activate_session(access.user, password)
        except ua.UaStatusCodeError as error:
            if error.code not in _LOGIN_REFUSED:
                raise
            who = f"the user {access.user} with this password" if access.user else "anonymous clients"
            raise LoginRefusedError(f"the server refuses {who} ({failure_text(error)})", error.code) from None

    async def _renew(self) -> None:
        try:
            while True:
                await asyncio.sleep(max(0.75 * self.client.secure_channel_timeout / 1000, 0.1))
                await self.client.open_secure_channel(renew=True)
                self.client.uaclient.revolve_security_token()
        except Exception:  # whoever uses the connection finds it cut, and makes a new channel
            self.drop()
