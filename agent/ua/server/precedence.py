"""Who gives way when the channels, the sessions or the monitored items are used up.

A session that receives what it has subscribed to never does, and nor does the connected session of a named user.
"""

import time
from collections import Counter
from collections.abc import Collection, Iterable, Sequence

from agent.ua.server.channel import Channel
from agent.ua.server.session import Session

_TIME_TO_RECONNECT = 60.0
"""For so long after its last request, what a named user has left behind is safe from anonymous clients."""


def abandoned(sessions: Iterable[Session], *, for_anonymous: bool) -> list[Session]:
    """Those that give way to a newcomer, the first to go first."""
    recently = time.monotonic() - _TIME_TO_RECONNECT
    found = [each for each in sessions if each.abandoned]
    if for_anonymous:
        found = [each for each in found if each.anonymous or each.last_request < recently]
    return sorted(found, key=lambda each: (not each.anonymous, each.last_request))


def session_to_end(activated: Sequence[Session], *, for_anonymous: bool) -> tuple[Session, str] | None:
    """With the reason, for the log."""
    if gone := abandoned(activated, for_anonymous=for_anonymous):
        return gone[0], "its client has gone"
    idle = [each for each in activated if each.anonymous and not each.item_count]
    if for_anonymous or not idle:
        return None
    return min(idle, key=lambda each: each.last_poll), "it is anonymous and monitors nothing"


def unactivated_session_to_end(oldest_first: Sequence[Session]) -> Session:
    """The oldest, as Part 4 has it, but one whose password is being checked goes last."""
    return min(oldest_first, key=lambda each: each.logging_in)


def channel_to_close(oldest_first: Sequence[Channel], with_session: Collection[Channel]) -> Channel:
    """Of the channels on which nobody has logged in. The host that has the most of them loses one."""
    by_host = Counter(each.peer for each in oldest_first)
    return min(oldest_first, key=lambda each: (-by_host[each.peer], each in with_session))
