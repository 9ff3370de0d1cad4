"""HistoryRead for events. A continuation point is a place in the journal, so the server keeps nothing for it."""

from datetime import datetime

from asyncua import ua

from agent.core.errors import PlantwatchError
from agent.ua.server.event_filter import EventFilter
from agent.ua.server.items import Sources, notifier_of
from agent.ua.server.model import HistoryQuery
from agent.ua.wire import Codes, refusal, status

MOST_NODES = 20
_MOST_EVENTS, _MOST_PAGES = 500, 20


async def read_history(wanted: ua.HistoryReadParameters, sources: Sources) -> list[ua.HistoryReadResult]:
    if len(wanted.NodesToRead) > MOST_NODES:
        raise refusal(Codes.BadTooManyOperations)
    results = []
    for target in wanted.NodesToRead:
        try:
            released = wanted.ReleaseContinuationPoints
            results.append(
                ua.HistoryReadResult() if released else await _events(wanted.HistoryReadDetails, target, sources)
            )
        except ua.UaStatusCodeError as error:
            results.append(ua.HistoryReadResult(status(error.code)))
        except PlantwatchError:
            results.append(ua.HistoryReadResult(status(Codes.BadResourceUnavailable)))
    return results


def _given(moment: datetime | None) -> datetime | None:
    return moment if moment is not None and moment.year > 1601 else None


async def _events(details: object, target: ua.HistoryReadValueId, sources: Sources) -> ua.HistoryReadResult:
    if not isinstance(details, ua.ReadEventDetails):
        raise refusal(Codes.BadHistoryOperationUnsupported)
    notifier, chooser = notifier_of(target.NodeId, sources), EventFilter(details.Filter, sources.standard)
    start, end = _given(details.StartTime), _given(details.EndTime)
    # Part 11: a start after the end, or an end alone, reads from the newest.
    if start and end and start > end:
        query = HistoryQuery(notifier, end, start, True, target.ContinuationPoint or None)
    else:
        query = HistoryQuery(notifier, start, end, start is None, target.ContinuationPoint or None)
    most = min(details.NumValuesPerNode or _MOST_EVENTS, _MOST_EVENTS)
    found: list[ua.HistoryEventFieldList] = []
    for _ in range(_MOST_PAGES):
        page = await sources.space.history(query)
        for mark, event in page.events:
            if event is not None and chooser.passes(event):
                if len(found) == most:
                    return ua.HistoryReadResult(status(), query.after, ua.HistoryEvent(found))
                found.append(ua.HistoryEventFieldList(chooser.select(event)))
            query = query._replace(after=mark)
        if page.last:
            return ua.HistoryReadResult(status(Codes.Good if found else Codes.GoodNoData), None, ua.HistoryEvent(found))
    return ua.HistoryReadResult(status(), query.after, ua.HistoryEvent(found))
