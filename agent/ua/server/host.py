"""Listens, admits channels, and drops what is idle or no longer trusted."""

import asyncio
from itertools import count
from typing import NoReturn
from urllib.parse import urlsplit

import structlog
from asyncua.common.utils import Buffer

from agent.config.link_settings import ServerSettings
from agent.security.certificates import subject
from agent.security.keyring import Keyring
from agent.security.trust import UNKNOWN
from agent.ua.server import items, precedence
from agent.ua.server.attributes import Attributes
from agent.ua.server.capabilities import capabilities
from agent.ua.server.channel import Channel
from agent.ua.server.endpoints import Endpoints
from agent.ua.server.login import Login
from agent.ua.server.services import Services
from agent.ua.server.sessions import Sessions
from agent.ua.server.space import Space
from agent.ua.server.standard import StandardNodes
from agent.ua.serving import cannot_listen
from agent.ua.wire import Codes

log = structlog.get_logger()
_SPARE_CHANNELS = 20
_TIME_WITHOUT_SESSION = 60.0
_SWEEP_EVERY = 1.0


class Host:
    """The daemon's OPC UA server: its socket, its channels and its sessions."""

    def __init__(self, settings: ServerSettings, space: Space, keyring: Keyring) -> None:
        identity, trust, users = keyring.identity, keyring.trust, keyring.users
        self._trust_command = keyring.trust_command
        self._settings, self._space, self._identity, self._trust = settings, space, identity, trust
        self._endpoints = Endpoints(settings, identity)
        self.policies = self._endpoints.factories
        self.largest_message = self._endpoints.largest_message
        self._sessions = Sessions(identity, Login(identity, users, settings.anonymous), settings.max_sessions)
        self._channel_ids = count(1)
        self._channels: dict[Channel, asyncio.Task[None] | None] = {}

    async def start(self) -> None:
        self._standard = await StandardNodes.load(self._identity.uri, capabilities(self._settings))
        self.move_to(self._space)
        address = urlsplit(self._settings.url)
        try:
            self._server = await asyncio.start_server(self._serve, address.hostname, address.port)
        except OSError as error:
            raise cannot_listen(self._settings.url, error) from None

    async def run(self) -> NoReturn:
        while True:
            await asyncio.sleep(_SWEEP_EVERY)
            self._sessions.sweep()
            now, in_use = asyncio.get_running_loop().time(), {session.channel for session in self._sessions}
            certificates = {each.certificate for each in self._channels if each.certificate}
            withdrawn = {each for each in certificates if self._trust.objection(each)}
            for channel in self._channels:
                if channel.certificate in withdrawn:
                    channel.close(Codes.BadSecurityChecksFailed)
                elif channel in in_use:
                    channel.last_used = now
                elif now - channel.last_used > _TIME_WITHOUT_SESSION:
                    channel.close(Codes.BadTimeout)

    async def stop(self) -> None:
        self._server.close()
        self.end_sessions()
        await asyncio.gather(*filter(None, self._channels.values()), return_exceptions=True)

    def move_to(self, space: Space) -> None:
        """Clients keep their sessions and their monitored items."""
        self._space, sources = space, items.Sources(space, self._standard, Attributes(space, self._standard))
        self._services = Services(sources, self._sessions, self._endpoints, self._settings.max_items)
        for session in self._sessions.with_ended():
            session.listings.clear()
            for subscription in session.subscriptions.values():
                for item in subscription.items.values():
                    item.move_to(sources)

    def end_sessions(self) -> None:
        for channel in self._channels:
            channel.close()
        for session in self._sessions.with_ended():
            self._sessions.close(session)

    async def handle(self, channel: Channel, request_id: int, body: Buffer) -> None:
        await self._services.handle(channel, request_id, body)

    def get_new_channel_id(self) -> int:
        return next(self._channel_ids)

    def admits(self, channel: Channel) -> bool:
        certificate = channel.certificate
        if certificate is None or (objection := self._trust.admit(certificate)) is None:
            return True
        mend = {"mend": self._trust_command(certificate)} if objection == UNKNOWN else {}
        log.warning(
            f"refused a client whose certificate {objection}", subject=subject(certificate), client=channel.peer, **mend
        )
        return False

    def writable_again(self, channel: Channel) -> None:
        for session in self._sessions:
            if session.channel is channel:
                session.serve()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._make_room_for_channel()
        channel = Channel(self, reader, writer)
        self._channels[channel] = asyncio.current_task()
        try:
            await channel.serve()
        finally:
            del self._channels[channel]

    def _make_room_for_channel(self) -> None:
        """A new connection is always let in, so that parked sockets lock nobody out."""
        in_use = {session.channel for session in self._sessions if session.user}
        spare = [channel for channel in self._channels if channel not in in_use and not channel.closed]
        if len(spare) >= _SPARE_CHANNELS + self._settings.max_sessions:
            channel = precedence.channel_to_close(spare, {session.channel for session in self._sessions})
            log.warning("closed a connection on which nobody has logged in, to make room", client=channel.peer)
            channel.close(Codes.BadTcpServerTooBusy)
