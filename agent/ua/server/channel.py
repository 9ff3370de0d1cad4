"""One TCP connection and its secure channel. A peer that breaks a rule or a limit is told why, and dropped."""

import asyncio
import struct
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from asyncua import ua
from asyncua.common.connection import SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyFactory, SecurityPolicyNone
from asyncua.ua.ua_binary import header_from_binary, struct_to_binary, uatcp_to_binary
from cryptography import x509

from agent.security.certificates import first_of_chain
from agent.ua.server.decoding import decode
from agent.ua.server.waiting import WaitingRequests
from agent.ua.wire import Codes, refusal, status

_Kind: Any = ua.MessageType  # its members are bytes, whatever asyncua's hints say
_SMALLEST_CHUNK, _LARGEST_CHUNK = 8192, 65_535
_WRITE_BUFFER = 2**18
_TOKEN_LIFETIME_MS = (1000, 3_600_000)
_PATIENCE_WITH_A_FULL_BUFFER = 30.0


class Ticket(NamedTuple):
    """What a response needs of its request."""

    request_id: int
    handle: int


class Listener(Protocol):
    policies: Sequence[SecurityPolicyFactory]
    largest_message: int

    def get_new_channel_id(self) -> int: ...

    def admits(self, channel: "Channel") -> bool: ...

    def writable_again(self, channel: "Channel") -> None: ...

    async def handle(self, channel: "Channel", request_id: int, body: Buffer) -> None: ...


class Channel:
    """One client's connection, which takes its requests in the order they were sent."""

    def __init__(self, listener: Listener, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.peer = str((writer.get_extra_info("peername") or ["?"])[0])
        self.certificate: x509.Certificate | None = None
        """The peer has proved to hold its key. None on an open channel."""
        self.last_used = asyncio.get_running_loop().time()
        self.waiting = WaitingRequests()
        self._listener = listener
        self._reader, self._writer = reader, writer
        self._limits = TransportLimits(_LARGEST_CHUNK, _LARGEST_CHUNK, 0, listener.largest_message)
        self._limits.max_chunk_count = 2 * listener.largest_message // _SMALLEST_CHUNK
        self._connection = SecureConnection(SecurityPolicyNone(), self._limits)
        self._connection.set_policy_factories(list(listener.policies))
        self._largest_response = 0
        self._greeted = False
        self._draining: asyncio.Task[None] | None = None
        writer.transport.set_write_buffer_limits(_WRITE_BUFFER)

    @property
    def policy(self) -> SecurityPolicy:
        return self._connection.security_policy

    @property
    def writable(self) -> bool:
        return self._draining is None and not self.closed

    @property
    def closed(self) -> bool:
        return self._writer.is_closing()

    async def serve(self) -> None:
        try:
            while await self._take_chunk():
                if self._draining is not None:
                    await self._draining
        except (OSError, asyncio.IncompleteReadError):
            pass
        except ua.UaStatusCodeError as error:
            self.close(error.code)
        except Exception:  # asyncua lets through whatever malformed bytes provoke
            self.close(Codes.BadSecurityChecksFailed)
        finally:
            self.close()
            await self.waiting.close()

    def close(self, code: int | None = None) -> None:
        if self.closed:
            return
        if code is not None:
            self._writer.write(
                uatcp_to_binary(_Kind.Error, ua.ErrorMessage(status(code), ua.String(status(code).name)))
            )
        if self._writer.transport.get_write_buffer_size():
            self._writer.transport.abort()  # a polite close would wait for a peer that does not read
        else:
            self._writer.close()

    def send(self, ticket: Ticket, response: Any, kind: Any = _Kind.SecureMessage) -> None:
        if self.closed:
            return
        response.ResponseHeader.RequestHandle = ticket.handle
        body = struct_to_binary(response)
        if self._largest_response and len(body) > self._largest_response and not isinstance(response, ua.ServiceFault):
            self.fail(ticket, Codes.BadResponseTooLarge)
            return
        self._writer.write(self._connection.message_to_binary(body, kind, ticket.request_id))
        if self._draining is None and self._writer.transport.get_write_buffer_size() > _WRITE_BUFFER:
            self._draining = asyncio.create_task(self._drain())

    def fail(self, ticket: Ticket, code: int) -> None:
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = status(code)
        self.send(ticket, fault)

    async def _drain(self) -> None:
        try:
            async with asyncio.timeout(_PATIENCE_WITH_A_FULL_BUFFER):
                await self._writer.drain()
        except OSError:
            self.close()
        self._draining = None
        self._listener.writable_again(self)

    async def _take_chunk(self) -> bool:
        start = await self._reader.readexactly(8)
        kind, part, size = struct.unpack("<3scI", start)
        if kind not in ((b"OPN", b"MSG", b"CLO") if self._greeted else (b"HEL",)):
            raise refusal(Codes.BadTcpMessageTypeInvalid)
        if not 12 < size <= _LARGEST_CHUNK:
            raise refusal(Codes.BadTcpMessageTooLarge)
        if kind in (b"MSG", b"CLO") and not self._connection.is_open():
            raise refusal(Codes.BadTcpSecureChannelUnknown)
        data = Buffer(start + await self._reader.readexactly(size - 8))
        header = header_from_binary(data)
        if kind == b"OPN" and part != b"F":
            raise refusal(Codes.BadTcpMessageTooLarge)
        message = self._connection.receive_from_header_and_body(header, data)
        if isinstance(message, ua.Hello):
            self._greet(message)
        elif kind == b"OPN":
            self._open(message)
        elif kind == b"MSG" and message is not None:
            await self._listener.handle(self, message.request_id(), message.body())
        await asyncio.sleep(0)  # a client that floods us must not hold up the alarms
        return bool(kind != b"CLO")

    def _greet(self, hello: ua.Hello) -> None:
        if min(hello.ReceiveBufferSize, hello.SendBufferSize) < _SMALLEST_CHUNK:
            raise refusal(Codes.BadTcpNotEnoughResources)
        limits, self._greeted = self._limits, True
        limits.max_send_buffer = min(hello.ReceiveBufferSize, _LARGEST_CHUNK)
        in_chunks = hello.MaxChunkCount * (limits.max_send_buffer - 100)
        self._largest_response = min(filter(None, (hello.MaxMessageSize, in_chunks)), default=0)
        answer: Any = ua.Acknowledge()
        answer.ReceiveBufferSize, answer.SendBufferSize = (
            min(hello.SendBufferSize, _LARGEST_CHUNK),
            limits.max_send_buffer,
        )
        # asyncua's client takes these two as limits on what it receives as well, so the session states ours instead.
        answer.MaxMessageSize = answer.MaxChunkCount = 0
        self._writer.write(uatcp_to_binary(_Kind.Acknowledge, answer))

    def _open(self, message: ua.Message) -> None:
        request = decode(ua.OpenSecureChannelRequest, message.body())
        wanted, header = request.Parameters, message.SecurityHeader()
        renewal = self._connection.is_open()
        if renewal != (wanted.RequestType == ua.SecurityTokenRequestType.Renew):
            raise refusal(Codes.BadRequestTypeInvalid)
        if not renewal:
            with suppress(ua.UaError):
                self._connection.select_policy(header.SecurityPolicyURI, header.SenderCertificate, wanted.SecurityMode)
        if self.policy.Mode != wanted.SecurityMode:
            raise refusal(Codes.BadSecurityModeRejected)
        if self.policy.Mode != ua.MessageSecurityMode.None_:
            self.certificate = first_of_chain(self.policy.peer_certificate or b"")
            if len(wanted.ClientNonce) != self.policy.secure_channel_nonce_length:
                raise refusal(Codes.BadNonceInvalid)
            if not self._listener.admits(self):
                raise refusal(Codes.BadSecurityChecksFailed)  # the standard tells a stranger no more than this
        shortest, longest = _TOKEN_LIFETIME_MS
        wanted.RequestedLifetime = min(max(wanted.RequestedLifetime or longest, shortest), longest)
        response = ua.OpenSecureChannelResponse(Parameters=self._connection.open(wanted, self._listener))
        self.send(Ticket(message.request_id(), request.RequestHeader.RequestHandle), response, _Kind.SecureOpen)
