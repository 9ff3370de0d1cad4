"""The states of a link, and what each event does in each of them."""

# How the link works
# ==================
#
# A state answers three questions: whether data arrives (connected), whether the engine may rely on the values that it
# holds (judging), and whether the operator is told that the source is gone (lost).
#
#                    connected   judging   lost
#     CONNECTING        no         no       no     at the start, or briefly between two subscriptions
#     LIVE              yes        yes      no
#     INTERRUPTED       no         yes      no     the channel broke, and the session is moving to a new one
#     OVERDUE           no         no       yes    that takes too long, but the server may still have every value
#     LOST              no         no       yes    the values are gone
#     STOPPED           yes        no       no     the server answers, but the PLC does not run its program
#
# A broken channel loses nothing at first. The server keeps its queues and repeats what was under way, and the engine's
# time stands still meanwhile, because only the server's word advances it. So INTERRUPTED returns to LIVE with no gap.
#
# The table keeps these rules, and the tests hold it to them:
#
# 1. Every way out of a judging state sends the engine a Gap, and so does a break in the data of a judging one.
# 2. After a Gap the engine knows no value, so every way into a judging state restates them all.
# 3. From a Gap or a failed start until judging begins, a gap is open. It is journalled then, with its first cause.
# 4. A state without data lasts only until SILENCE, unless it is a lost one. The link is never down without saying so.
#
# A pair of state and event that is not listed cannot happen, and `transition` refuses it. What an action does is in
# supervisor.py, which also decides which event has happened.

from enum import Enum, auto
from typing import NamedTuple


class State(Enum):
    """Where a link stands."""

    CONNECTING = auto()
    LIVE = auto()
    INTERRUPTED = auto()
    OVERDUE = auto()
    LOST = auto()
    STOPPED = auto()


class Event(Enum):
    """What can happen to a link. The first four each come with a publish cycle."""

    DATA = auto()
    """The cycle follows on from the one before it."""
    DATA_AFTER_HOLE = auto()
    """The server has missed values before or in this cycle."""
    DATA_AFTER_CLOCK_STEP = auto()
    """The cycle's times do not follow on from the last one's."""
    DATA_OF_STOPPED_PLC = auto()
    CHANNEL_BROKE = auto()
    """The session may still be there."""
    SILENCE = auto()
    """Nothing has come for longer than the link's patience."""
    VALUES_LOST = auto()
    """The server works, but only a new subscription can bring every tag up to date."""
    CHANGEOVER = auto()
    """The subscription is given up for one on the other module."""
    MODULE_FAILED = auto()
    """The session has failed or cannot be made, and it is too early to say that of the other module."""
    SESSION_FAILED = auto()
    """The session has failed or cannot be made."""


class Action(Enum):
    """One thing that a transition does."""

    SEND_GAP = auto()
    """Tell the engine to forget this source's values."""
    OPEN_GAP = auto()
    """Remember since when and why nothing is judged, unless a gap is open."""
    CLOSE_GAP = auto()
    """Journal the gap, if one is open."""
    REPORT_LOSS = auto()
    """Raise DataLost."""
    REPORT_LOST = auto()
    """Raise SourceLost, or give it this cause."""
    DELIVER = auto()
    """Pass on the cycle's changes."""
    DELIVER_LATE = auto()
    """Pass on every value as it was before the gap, and then the changes since."""
    RESTATE = auto()
    """Pass on every value as it is after the cycle."""


class Transition(NamedTuple):
    """The next state, and what is done on the way, in order."""

    state: State
    actions: tuple[Action, ...]


class ImpossibleEventError(RuntimeError):
    """An event came in a state in which it cannot happen, which is a mistake in the program."""


CONNECTED = frozenset({State.LIVE, State.STOPPED})
JUDGING = frozenset({State.LIVE, State.INTERRUPTED})
LOST = frozenset({State.OVERDUE, State.LOST})


def _to(state: State, *actions: Action) -> Transition:
    return Transition(state, actions)


_STOP_JUDGING = (Action.SEND_GAP, Action.OPEN_GAP)
_START_JUDGING = (Action.CLOSE_GAP, Action.RESTATE)

_WHILE_JUDGING = {
    Event.DATA: _to(State.LIVE, Action.DELIVER),
    Event.DATA_AFTER_HOLE: _to(State.LIVE, Action.REPORT_LOSS, *_STOP_JUDGING, *_START_JUDGING),
    Event.DATA_AFTER_CLOCK_STEP: _to(State.LIVE, *_STOP_JUDGING, *_START_JUDGING),
    Event.DATA_OF_STOPPED_PLC: _to(State.STOPPED, *_STOP_JUDGING),
    Event.CHANNEL_BROKE: _to(State.INTERRUPTED),
    Event.SILENCE: _to(State.OVERDUE, *_STOP_JUDGING, Action.REPORT_LOST),
    Event.VALUES_LOST: _to(State.CONNECTING, *_STOP_JUDGING, Action.REPORT_LOSS),
    Event.CHANGEOVER: _to(State.CONNECTING, *_STOP_JUDGING, Action.REPORT_LOSS),
    Event.MODULE_FAILED: _to(State.LOST, *_STOP_JUDGING, Action.REPORT_LOST),
    Event.SESSION_FAILED: _to(State.LOST, *_STOP_JUDGING, Action.REPORT_LOST),
}

_FRESH_START = {
    Event.DATA: _to(State.LIVE, *_START_JUDGING),
    Event.DATA_AFTER_HOLE: _to(State.LIVE, *_START_JUDGING),
    Event.DATA_AFTER_CLOCK_STEP: _to(State.LIVE, *_START_JUDGING),
    Event.DATA_OF_STOPPED_PLC: _to(State.STOPPED, Action.OPEN_GAP),
}

TRANSITIONS: dict[State, dict[Event, Transition]] = {
    State.CONNECTING: {
        **_FRESH_START,
        Event.CHANNEL_BROKE: _to(State.CONNECTING),
        Event.SILENCE: _to(State.LOST, Action.OPEN_GAP, Action.REPORT_LOST),
        Event.VALUES_LOST: _to(State.LOST, Action.OPEN_GAP, Action.REPORT_LOST),
        Event.CHANGEOVER: _to(State.CONNECTING, Action.OPEN_GAP),
        Event.MODULE_FAILED: _to(State.CONNECTING, Action.OPEN_GAP),
        Event.SESSION_FAILED: _to(State.LOST, Action.OPEN_GAP, Action.REPORT_LOST),
    },
    State.LIVE: _WHILE_JUDGING,
    State.INTERRUPTED: _WHILE_JUDGING,
    State.OVERDUE: {
        **_FRESH_START,
        Event.DATA: _to(State.LIVE, Action.DELIVER_LATE, Action.CLOSE_GAP),
        Event.CHANNEL_BROKE: _to(State.OVERDUE),
        Event.VALUES_LOST: _to(State.LOST, Action.REPORT_LOST),
        Event.CHANGEOVER: _to(State.LOST),
        Event.MODULE_FAILED: _to(State.LOST, Action.REPORT_LOST),
        Event.SESSION_FAILED: _to(State.LOST, Action.REPORT_LOST),
    },
    State.LOST: {
        **_FRESH_START,
        Event.CHANNEL_BROKE: _to(State.LOST),
        Event.VALUES_LOST: _to(State.LOST, Action.REPORT_LOST),
        Event.CHANGEOVER: _to(State.LOST),
        Event.MODULE_FAILED: _to(State.LOST),
        Event.SESSION_FAILED: _to(State.LOST, Action.REPORT_LOST),
    },
    State.STOPPED: {
        **_FRESH_START,
        Event.CHANNEL_BROKE: _to(State.CONNECTING),
        Event.SILENCE: _to(State.LOST, Action.REPORT_LOST),
        Event.VALUES_LOST: _to(State.CONNECTING),
        Event.CHANGEOVER: _to(State.CONNECTING),
        Event.MODULE_FAILED: _to(State.CONNECTING),
        Event.SESSION_FAILED: _to(State.LOST, Action.REPORT_LOST),
    },
}


def transition(state: State, event: Event) -> Transition:
    try:
        return TRANSITIONS[state][event]
    except KeyError:
        raise ImpossibleEventError(f"{event.name} cannot happen to a link that is {state.name}") from None
