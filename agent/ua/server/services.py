"""Decodes a request, checks its session, and hands it to its service. A service that is not listed is refused."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import structlog
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import nodeid_from_binary, struct_from_binary

from agent.security.users import ANONYMOUS
from agent.ua.server.browsing import Browser
from agent.ua.server.channel import Channel, Ticket
from agent.ua.server.endpoints import Endpoints
from agent.ua.server.history import read_history
from agent.ua.server.items import Sources
from agent.ua.server.monitoring import REFRESH_METHODS, Monitoring
from agent.ua.server.session import Session
from agent.ua.server.sessions import Sessions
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


class _Caller(NamedTuple):
    channel: Channel
    token: ua.NodeId


class Services:
    def __init__(self, sources: Sources, sessions: Sessions, endpoints: Endpoints, most_items: int) -> None:
        self._sources, self._sessions, self._endpoints = sources, sessions, endpoints
        self._monitoring = watch = Monitoring(sources, sessions, most_items)
        browser = Browser(sources.space, sources.standard)
        services = (
            _Service("GetEndpoints", "Endpoints", lambda given, _: endpoints.described(given.EndpointUrl)),
            _Service("FindServers", "Servers", lambda given, _: [endpoints.described(given.EndpointUrl)[0].Server]),
            _Service("CreateSession", "Parameters", self._create_session),
            _Service("ActivateSession", "Parameters", self._activate_session),
            _Service("CloseSession", "", lambda _, session: sessions.close(session)),
            _Service("Cancel", "", lambda *_: None),
            _Service("Read", "Results", self._read, "NodesToRead"),
            _Service("Write", "Results", self._write, "NodesToWrite"),
            _Service("Call", "Results", self._call, "MethodsToCall"),
            _Service("HistoryRead", "Results", lambda given, _: read_history(given, sources), "NodesToRead"),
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
        kind, header = nodeid_from_binary(peek), struct_from_binary(ua.RequestHeader, peek)
        ticket = Ticket(request_id, header.RequestHandle)
        try:
            if kind.NamespaceIndex or (service := self._by_type.get(kind.Identifier)) is None:
                raise refusal(Codes.BadServiceUnsupported)
            await self._serve(service, _Caller(channel, header.AuthenticationToken), ticket, body)
        except ua.UaStatusCodeError as error:
            channel.fail(ticket, error.code)
        except Exception as error:  # one client's strange request must not end the daemon
            log.error("a request has failed", request=str(kind.Identifier), cause=repr(error), client=channel.peer)
            channel.fail(ticket, Codes.BadInternalError)

    async def _serve(self, service: _Service, caller: _Caller, ticket: Ticket, body: Buffer) -> None:
        session = None if service.name in _WITHOUT_SESSION else self._sessions.of(caller.token, caller.channel)
        if session is not None and session.user is None and service.name != "CloseSession":
            raise refusal(Codes.BadSessionNotActivated)
        try:
            request = struct_from_binary(getattr(ua, f"{service.name}Request"), body)
        except Exception:  # asyncua lets through whatever malformed bytes provoke
            raise refusal(Codes.BadDecodingError) from None
        if session is not None and service.name == "Publish":
            session.publish(request, ticket)
            return
        given = getattr(request, "Parameters", None)
        if service.operations and not 0 < (count := len(getattr(given, service.operations) or ())) <= MOST_OPERATIONS:
            raise refusal(Codes.BadTooManyOperations if count else Codes.BadNothingToDo)
        result = service.handler(given, session or caller)
        result = await result if inspect.isawaitable(result) else result
        response = getattr(ua, f"{service.name}Response")(**({service.result: result} if service.result else {}))
        caller.channel.send(ticket, response)

    def _create_session(self, given: ua.CreateSessionParameters, caller: _Caller) -> ua.CreateSessionResult:
        if caller.channel.certificate is None and not self._endpoints.has_open:
            raise refusal(Codes.BadSecurityPolicyRejected)  # an open channel serves only to find the endpoints
        result = self._sessions.create(given, caller.channel)
        result.ServerEndpoints = self._endpoints.described(given.EndpointUrl)
        result.MaxRequestMessageSize = self._endpoints.largest_message
        return result

    async def _activate_session(self, given: ua.ActivateSessionParameters, caller: _Caller) -> ua.ActivateSessionResult:
        return ua.ActivateSessionResult(await self._sessions.activate(caller.token, given, caller.channel))

    def _read(self, given: ua.ReadParameters, session: Session) -> list[ua.DataValue]:
        read, user = self._sources.attributes.read, session.user or ANONYMOUS
        return [read(each, user).data_value(given.TimestampsToReturn) for each in given.NodesToRead]

    async def _write(self, given: ua.WriteParameters, session: Session) -> list[ua.StatusCode]:
        return [
            status(await self._sources.attributes.write(each, session.user or ANONYMOUS)) for each in given.NodesToWrite
        ]

    async def _call(self, given: ua.CallParameters, session: Session) -> list[ua.CallMethodResult]:
        results = []
        for request in given.MethodsToCall:
            method = request.MethodId.Identifier
            if not request.MethodId.NamespaceIndex and isinstance(method, int) and method in REFRESH_METHODS:
                code = self._monitoring.refresh(method, request.InputArguments or [], session)
                results.append(ua.CallMethodResult(status(code)))
            else:
                results.append(await self._sources.attributes.call(request, session.user or ANONYMOUS))
        return results
