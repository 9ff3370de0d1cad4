"""The client's socket and secure channel: asyncua's, with its size limits, token lifetimes and waits put right."""

import asyncio
import math
import time
from typing import Any

from asyncua import ua
from asyncua.client.ua_client import UASocketProtocol
from asyncua.common.connection import MessageChunk, SecureConnection, TransportLimits
from asyncua.common.utils import Buffer
from asyncua.crypto.security_policies import SecurityPolicy
from asyncua.ua.ua_binary import struct_from_binary, struct_to_binary, uatcp_to_binary

from agent.ua.wire import Codes, refusal

_Kind: Any = ua.MessageType  # its members are bytes, whatever asyncua's hints say
_Part: Any = ua.ChunkType
_LARGEST_RESPONSE = 64 * 2**20
_USUAL_CHUNK = 8192
_TOKEN_GRACE = 1.25
"""Part 4 has a client accept an old token for a quarter of its lifetime after it has expired."""
_LATE_LOGIN = 30.0
"""Only the answer to a login tells how to close its session, so it is worth having even when it is late."""


class _Limits(TransportLimits):
    """What we take in. The Acknowledge is about requests, but asyncua applies it to responses."""

    def update_client_limits(self, msg: ua.Acknowledge) -> None:
        self.max_send_buffer = msg.ReceiveBufferSize or _USUAL_CHUNK


class _Framing(SecureConnection):
    """Cuts messages into chunks and secures them. It refuses a request that the server would not take."""

    def __init__(self, policy: SecurityPolicy) -> None:
        super().__init__(policy, _Limits(_LARGEST_RESPONSE, _USUAL_CHUNK, 0, _LARGEST_RESPONSE))
        self.acknowledge = ua.Acknowledge()
        self.session_limit = 0
        self._good_until: dict[int, float] = {}
        """By token, on the monotonic clock. A token's own CreatedAt is by the server's clock."""

    @property
    def largest_request(self) -> float:
        chunk = self._limits.max_send_buffer
        body = MessageChunk.max_body_size(self.security_policy.symmetric_cryptography, chunk)
        # Some servers count the headers and signatures of the chunks as well.
        limits = [
            size - math.ceil(size / chunk) * (chunk - body)
            for size in (self.acknowledge.MaxMessageSize, self.session_limit)
            if size
        ]
        return min([*limits, self.acknowledge.MaxChunkCount * body or math.inf])

    def message_to_binary(self, message: bytes, message_type: Any = _Kind.SecureMessage, request_id: int = 0) -> bytes:
        if message_type == _Kind.SecureMessage and len(message) > self.largest_request:
            raise refusal(Codes.BadRequestTooLarge)
        return super().message_to_binary(message, message_type, request_id)

    def set_channel(self, params: Any, request_type: ua.SecurityTokenRequestType, client_nonce: bytes) -> None:
        token = params.SecurityToken
        current = self.security_token.TokenId
        self._good_until = {
            current: self._good_until.get(current, 0.0),
            token.TokenId: time.monotonic() + _TOKEN_GRACE * token.RevisedLifetime / 1000,
        }
        super().set_channel(params, request_type, client_nonce)

    def revolve_tokens(self) -> None:
        super().revolve_tokens()
        keys: Any = self.security_policy.symmetric_cryptography
        keys.prev_key_expiration = self._good_until.get(self.prev_security_token.TokenId, 0.0)

    def _check_sym_header(self, security_hdr: ua.SymmetricAlgorithmHeader) -> None:
        token = security_hdr.TokenId
        if token == self.security_token.TokenId or token != self.prev_security_token.TokenId:
            super()._check_sym_header(security_hdr)
        elif time.monotonic() > self._good_until.get(token, 0.0):
            raise ConnectionError("the server has used a security token that has expired")

    def _receive(self, msg: MessageChunk) -> ua.Message | None:
        message = super()._receive(msg)
        if msg.MessageHeader.ChunkType != _Part.Abort:
            return message
        # asyncua drops an aborted response, and leaves its request waiting.
        fault = ua.ServiceFault()
        fault.ResponseHeader.ServiceResult = struct_from_binary(ua.ErrorMessage, Buffer(msg.Body)).Error
        msg.Body = struct_to_binary(fault)
        return ua.Message([msg])


class ClientChannel(UASocketProtocol):
    """One connection to a server. It waits with `asyncio.timeout`, which neither loses nor invents a cancellation."""

    def __init__(self, timeout: float, policy: SecurityPolicy) -> None:
        super().__init__(timeout, policy)
        self._connection = self.framing = _Framing(policy)

    @property
    def is_alive(self) -> bool:
        return self.transport is not None and not self.transport.is_closing()

    def abort(self) -> None:
        if self.transport is not None:
            self.transport.abort()

    async def send_hello(self, url: str, max_messagesize: int = 0, max_chunkcount: int = 0) -> ua.Acknowledge:
        if self.transport is None or not self.is_alive:
            raise ConnectionResetError("the connection was closed at once")
        hello: Any = ua.Hello()
        hello.EndpointUrl = url
        hello.MaxMessageSize = max_messagesize or _LARGEST_RESPONSE
        hello.MaxChunkCount = max_chunkcount
        answer = self._callbackmap[0] = asyncio.get_running_loop().create_future()
        self.transport.write(uatcp_to_binary(_Kind.Hello, hello))
        async with asyncio.timeout(self.timeout):
            acknowledge: ua.Acknowledge = await answer
        self.framing.acknowledge = acknowledge
        return acknowledge

    async def open_secure_channel(self, params: ua.OpenSecureChannelParameters) -> ua.OpenSecureChannelResult:
        self._open_secure_channel_exchange = params
        answer = await self.send_request(ua.OpenSecureChannelRequest(Parameters=params), None, _Kind.SecureOpen)
        response = struct_from_binary(ua.OpenSecureChannelResponse, answer)
        response.ResponseHeader.ServiceResult.check()
        result: ua.OpenSecureChannelResult = response.Parameters
        return result

    async def send_request(
        self, request: Any, timeout: float | None = None, message_type: Any = _Kind.SecureMessage
    ) -> Buffer:
        if not self.is_alive:
            raise ConnectionError("connection lost")
        patience = self.timeout if timeout is None else timeout
        if isinstance(request, ua.CreateSessionRequest | ua.ActivateSessionRequest):
            patience = max(patience, _LATE_LOGIN)
        try:
            async with asyncio.timeout(patience or None):
                answer: Buffer = await self._send_request(request, patience, message_type)
        except (ConnectionResetError, BrokenPipeError):
            raise ConnectionError("connection lost") from None
        self.check_answer(answer, f" in response to {type(request).__name__}")
        return answer
