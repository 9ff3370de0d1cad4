"""Decodes a request, checks its session, and hands it to its service. A service that is not listed is refused."""

import time
from collections.abc import Callable, Coroutine, Iterator
from functools import partial
from typing import Any, NamedTuple

import structlog
from asyncua import ua
from asyncua.common.utils import Buffer

from agent.security.users import ANONYMOUS
from agent.ua.server.browsing import Browser
from agent.ua.server.channel import Channel, Ticket
from agent.ua.server.decoding import decode
from agent.ua.server.endpoints import TRANSPORT, Endpoints
from agent.ua.server.history import read_history
from agent.ua.server.items import Sources
from agent.ua.server.monitoring import SUBSCRIPTION_METHODS, Monitoring
from agent.ua.server.session import Session
from agent.ua.server.sessions import Sessions
from agent.ua.server.waiting import WaitingRequest, Work
from agent.ua.wire import Codes, Ids, refusal, status

log = structlog.get_logger()
MOST_OPERATIONS = 10_000
_LARGEST_WITHOUT_SESSION = 2**16
_WITHOUT_SESSION = ("GetEndpoints", "FindServers", "CreateSession", "ActivateSession")


class _Service(NamedTuple):
    name: str
    result: str
    """The response's field for what `handler` returns."""
    handler: Callable[[Any, Any], Any]
    """Takes the parameters, and the session or else the caller."""
    operations: str = ""
    """The parameter that lists them."""
    waits_for: Work | None = None
    """If so, `handler` gives a coroutine, or for commands one for each."""


class _Caller(NamedTuple):
    channel: Channel
    token: ua.NodeId


class _Reply(NamedTuple):
    """Answers one request, at once or when its wait is over."""

    service: _Service
    channel: Channel
    ticket: Ticket

    def send(self, result: object) -> None:
        name, field = self.service.name, self.service.result
        response = getattr(ua, f"{name}Response")(**({field: result} if field else {}))
        self.channel.send(self.ticket, response)

    def fail(self, error: Exception) -> None:
        if isinstance(error, ua.UaStatusCodeError):
            self.channel.fail(self.ticket, error.code)
            return
        log.error("a request has failed", request=self.service.name, cause=repr(error), client=self.channel.peer)
        self.channel.fail(self.ticket, Codes.BadInternalError)

    def after_waiting(self, outcomes: list[Any]) -> None:
        try:
            for outcome in outcomes:
                if isinstance(outcome, Exception):
                    raise outcome
            self.send(outcomes if self.service.waits_for is Work.COMMANDS else outcomes[0])
        except Exception as error:
            self.fail(error)


class Services:
    """The table of the services that the server offers, for one address space."""

    def __init__(self, sources: Sources, sessions: Sessions, endpoints: Endpoints, most_items: int) -> None:
        self._sources, self._sessions, self._endpoints = sources, sessions, endpoints
        self._monitoring = watch = Monitoring(sources, sessions, most_items)
        browser = Browser(sources.space, sources.standard)
        services = (
            _Service("GetEndpoints", "Endpoints", self._get_endpoints),
            _Service("FindServers", "Servers", self._find_servers),
            _Service("CreateSession", "Parameters", self._create_session),
            _Service("ActivateSession", "Parameters", self._activate_session, waits_for=Work.LOGIN),
            _Service("CloseSession", "", self._close_session),
            _Service("Cancel", "", lambda *_: None),
            _Service("Read", "Results", self._read, "NodesToRead"),
            _Service("Write", "Results", self._write, "NodesToWrite", Work.COMMANDS),
            _Service("Call", "Results", self._call, "MethodsToCall", Work.COMMANDS),
            _Service(
                "HistoryRead", "Results", lambda given, _: read_history(given, sources), "NodesToRead", Work.HISTORY
            ),
            _Service("Browse", "Results", lambda given, own: browser.browse(given, own.listings), "NodesToBrowse"),
            _Service(
                "BrowseNext",
                "Parameters",
                lambda given, own: ua.BrowseNextResult(browser.browse_next(given, own.listings)),
                "ContinuationPoints",
            ),
            _Service(
                "TranslateBrowsePathsToNodeIds",
                "Results",
                lambda given, _: list(map(browser.translate, given.BrowsePaths)),
                "BrowsePaths",
            ),
            _Service(
                "RegisterNodes",
                "Parameters",
                lambda given, _: ua.RegisterNodesResult(given.NodesToRegister),
                "NodesToRegister",
            ),
            _Service("UnregisterNodes", "", lambda *_: None, "NodesToUnregister"),
            _Service("CreateSubscription", "Parameters", watch.create_subscription),
            _Service("ModifySubscription", "Parameters", watch.modify_subscription),
            _Service("SetPublishingMode", "Parameters", watch.set_publishing_mode, "SubscriptionIds"),
            _Service("DeleteSubscriptions", "Results", watch.delete_subscriptions, "SubscriptionIds"),
            _Service("TransferSubscriptions", "Parameters", watch.transfer, "SubscriptionIds"),
            _Service("Publish", "", lambda *_: None),
            _Service("Republish", "NotificationMessage", watch.republish),
            _Service("CreateMonitoredItems", "Results", watch.create_items, "ItemsToCreate"),
            _Service("ModifyMonitoredItems", "Results", watch.modify_items, "ItemsToModify"),
            _Service("SetMonitoringMode", "Parameters", watch.set_monitoring_mode, "MonitoredItemIds"),
            _Service("DeleteMonitoredItems", "Results", watch.delete_items, "MonitoredItemIds"),
        )
        self._by_type = {getattr(Ids, f"{each.name}Request_Encoding_DefaultBinary"): each for each in services}

    async def handle(self, channel: Channel, request_id: int, body: Buffer) -> None:
        if len(body) > _LARGEST_WITHOUT_SESSION and not any(
            each.channel is channel and each.user for each in self._sessions
        ):
            raise refusal(Codes.BadRequestTooLarge)
        peek = body.copy()
        kind = decode(ua.NodeId, peek)
        header = decode(ua.RequestHeader, peek)
        ticket = Ticket(request_id, header.RequestHandle)
        if kind.NamespaceIndex or (service := self._by_type.get(kind.Identifier)) is None:
            channel.fail(ticket, Codes.BadServiceUnsupported)
            return
        reply = _Reply(service, channel, ticket)
        try:
            await self._serve(reply, _Caller(channel, header.AuthenticationToken), body)
        except Exception as error:  # one client's strange request must not end the daemon
            reply.fail(error)

    async def _serve(self, reply: _Reply, caller: _Caller, body: Buffer) -> None:
        """It never waits for the store or for a password check, since the channel reads nothing meanwhile."""
        service = reply.service
        session = None if service.name in _WITHOUT_SESSION else self._sessions.of(caller.token, caller.channel)
        if session is not None and session.user is None and service.name != "CloseSession":
            raise refusal(Codes.BadSessionNotActivated)
        request = decode(getattr(ua, f"{service.name}Request"), body)
        if session is not None and service.name == "Publish":
            session.publish(request, reply.ticket)
            return
        given = getattr(request, "Parameters", request)
        count = len(getattr(given, service.operations)) if service.operations else 1
        if not 0 < count <= MOST_OPERATIONS:
            raise refusal(Codes.BadTooManyOperations if count else Codes.BadNothingToDo)
        if getattr(given, "TimestampsToReturn", None) is ua.TimestampsToReturn.Invalid:
            raise refusal(Codes.BadTimestampsToReturnInvalid)
        run = partial(service.handler, given, session or caller)
        if service.waits_for is None:
            reply.send(run())
            return
        waiting = WaitingRequest(
            work=service.waits_for,
            size=count if service.waits_for is Work.COMMANDS else 1,
            session=session,
            timeout=request.RequestHeader.TimeoutHint / 1000,
            answer=reply.after_waiting,
            fail=partial(caller.channel.fail, reply.ticket),
        )
        if service.waits_for is Work.COMMANDS:
            await caller.channel.waiting.start_each(waiting, run())
        else:
            caller.channel.waiting.start_in_turn(waiting, run)

    def _get_endpoints(self, given: ua.GetEndpointsParameters, _: _Caller) -> list[ua.EndpointDescription]:
        if given.ProfileUris and TRANSPORT not in given.ProfileUris:
            return []
        return self._endpoints.described(given.EndpointUrl)

    def _find_servers(self, given: ua.FindServersParameters, _: _Caller) -> list[ua.ApplicationDescription]:
        server = self._endpoints.described(given.EndpointUrl)[0].Server
        return [server] if not given.ServerUris or server.ApplicationUri in given.ServerUris else []

    def _create_session(self, given: ua.CreateSessionParameters, caller: _Caller) -> ua.CreateSessionResult:
        if caller.channel.certificate is None and not self._endpoints.has_open:
            raise refusal(Codes.BadSecurityPolicyRejected)  # an open channel serves only to find the endpoints
        result = self._sessions.create(given, caller.channel)
        result.ServerEndpoints = self._endpoints.described(given.EndpointUrl)
        result.MaxRequestMessageSize = self._endpoints.largest_message
        return result

    async def _activate_session(self, given: ua.ActivateSessionParameters, caller: _Caller) -> ua.ActivateSessionResult:
        return ua.ActivateSessionResult(await self._sessions.activate(caller.token, given, caller.channel))

    def _close_session(self, given: ua.CloseSessionRequest, session: Session) -> None:
        self._sessions.close(session, keep_subscriptions=not given.DeleteSubscriptions)

    def _read(self, given: ua.ReadParameters, session: Session) -> list[ua.DataValue]:
        if any(each.NodeId.NamespaceIndex for each in given.NodesToRead):
            session.last_poll = time.monotonic()
        read, user = self._sources.attributes.read, session.user or ANONYMOUS
        return [read(each, user).data_value(given.TimestampsToReturn) for each in given.NodesToRead]

    def _write(self, given: ua.WriteParameters, session: Session) -> Iterator[Coroutine[Any, Any, ua.StatusCode]]:
        async def write(request: ua.WriteValue) -> ua.StatusCode:
            return status(await self._sources.attributes.write(request, session.user or ANONYMOUS))

        return map(write, given.NodesToWrite)

    def _call(self, given: ua.CallParameters, session: Session) -> Iterator[Coroutine[Any, Any, ua.CallMethodResult]]:
        async def call(request: ua.CallMethodRequest) -> ua.CallMethodResult:
            if request.MethodId in SUBSCRIPTION_METHODS:
                return self._monitoring.call(request, session)
            return await self._sources.attributes.call(request, session.user or ANONYMOUS)

        return map(call, given.MethodsToCall)
