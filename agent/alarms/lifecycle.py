"""The life cycle of every alarm, after ISA-18.2, as one table."""

from enum import Enum, auto

from agent.core.reports import Life, Transition


class Trigger(Enum):
    RAISE = auto()
    RENEW = auto()
    """A new matter has joined the one that was acknowledged."""
    RETURN = auto()
    LATCH = auto()
    """The condition has returned to normal, but the alarm latches."""
    ACKNOWLEDGE = auto()
    CONFIRM = auto()
    COMMENT = auto()
    RESET = auto()
    SHELVE = auto()
    UNSHELVE = auto()
    SUPPRESS = auto()
    UNSUPPRESS = auto()
    REMOVE = auto()
    RESTORE = auto()


_LIVE = (Life.NORMAL, Life.UNACKED, Life.ACKED, Life.RETURNED, Life.LATCHED_UNACKED, Life.LATCHED_ACKED)

# Out of service outranks shelved, which outranks suppressed. Leaving any of the three leads to normal; whatever
# still applies then (a suppression, the condition itself) takes effect as a transition of its own.
TABLE: dict[tuple[Life, Trigger], tuple[Life, Transition]] = {
    (Life.NORMAL, Trigger.RAISE): (Life.UNACKED, Transition.RAISED),
    (Life.RETURNED, Trigger.RAISE): (Life.UNACKED, Transition.RAISED),
    (Life.ACKED, Trigger.RENEW): (Life.UNACKED, Transition.RAISED),
    (Life.LATCHED_UNACKED, Trigger.RAISE): (Life.UNACKED, Transition.UPDATED),
    (Life.LATCHED_ACKED, Trigger.RAISE): (Life.ACKED, Transition.UPDATED),
    (Life.UNACKED, Trigger.RETURN): (Life.RETURNED, Transition.CLEARED),
    (Life.ACKED, Trigger.RETURN): (Life.NORMAL, Transition.CLEARED),
    (Life.UNACKED, Trigger.LATCH): (Life.LATCHED_UNACKED, Transition.LATCHED),
    (Life.ACKED, Trigger.LATCH): (Life.LATCHED_ACKED, Transition.LATCHED),
    (Life.UNACKED, Trigger.ACKNOWLEDGE): (Life.ACKED, Transition.ACKNOWLEDGED),
    (Life.RETURNED, Trigger.ACKNOWLEDGE): (Life.NORMAL, Transition.ACKNOWLEDGED),
    (Life.LATCHED_UNACKED, Trigger.ACKNOWLEDGE): (Life.LATCHED_ACKED, Transition.ACKNOWLEDGED),
    (Life.LATCHED_UNACKED, Trigger.RESET): (Life.RETURNED, Transition.CLEARED),
    (Life.LATCHED_ACKED, Trigger.RESET): (Life.NORMAL, Transition.CLEARED),
    **{(life, Trigger.SUPPRESS): (Life.SUPPRESSED, Transition.SUPPRESSED) for life in _LIVE},
    (Life.SUPPRESSED, Trigger.UNSUPPRESS): (Life.NORMAL, Transition.UNSUPPRESSED),
    **{(life, Trigger.SHELVE): (Life.SHELVED, Transition.SHELVED) for life in (*_LIVE, Life.SUPPRESSED, Life.SHELVED)},
    (Life.SHELVED, Trigger.UNSHELVE): (Life.NORMAL, Transition.UNSHELVED),
    **{
        (life, Trigger.REMOVE): (Life.OUT_OF_SERVICE, Transition.OUT_OF_SERVICE)
        for life in (*_LIVE, Life.SUPPRESSED, Life.SHELVED)
    },
    **{(life, Trigger.CONFIRM): (life, Transition.CONFIRMED) for life in _LIVE if life.acked},
    **{(life, Trigger.COMMENT): (life, Transition.COMMENTED) for life in Life},
    (Life.OUT_OF_SERVICE, Trigger.RESTORE): (Life.NORMAL, Transition.IN_SERVICE),
}
