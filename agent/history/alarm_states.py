"""What the alarm logs of other systems call a raise, an end and a priority."""

import re
from enum import Enum, auto

from agent.history.names import plain


class Step(Enum):
    RAISED = auto()
    ENDED = auto()
    OTHER = auto()


_RAISED = set(
    (
        "raised raise active activated alarm alm in on come came coming comes incoming appear appeared set new "
        "triggered occurred start true 1 + k i gekommen kommt cfn unack unacked unacknowledged hi lo hihi lolo high low"
    ).split()
)
_ENDED = set(
    (
        "cleared clear rtn return returned ok normal inactive out off gone went going goes outgoing disappeared "
        "reset recovered recovery resolved end false 0 - g o gegangen geht shelved suppressed disabled"
    ).split()
)
_OTHER = set(
    (
        "ack acked acknowledge acknowledged acknowledgement q a quittiert confirmed confirm comment commented "
        "updated latched unshelved unsuppressed enabled notice event info operator service"
    ).split()
)
_WINCC = {"1": Step.RAISED, "0": Step.ENDED, "2": Step.ENDED, "4": Step.ENDED, "3": Step.OTHER, "6": Step.OTHER}
_PRIORITIES = dict.fromkeys("low lo l advisory minor info niedrig".split(), "low")
_PRIORITIES |= dict.fromkeys("medium med m warning normal mittel".split(), "medium")
_PRIORITIES |= dict.fromkeys("high hi h major critical urgent emergency hoch".split(), "high")


def step_of(text: str, wincc: bool) -> Step | None:
    """None if it is not known. "Active, acknowledged" is no new alarm; "cleared, unacknowledged" is an end."""
    folded = plain(text)
    if wincc:
        return _WINCC.get(folded)
    if folded == "in service":
        return Step.OTHER
    words = set(re.findall(r"[^\W_]+|^[+-]$", re.sub(r"un[\s-]ack", "unack", folded)))
    for vocabulary, step in ((_ENDED, Step.ENDED), (_OTHER, Step.OTHER), (_RAISED, Step.RAISED)):
        if words & vocabulary:
            return step
    return None


def priority_named(text: str) -> str:
    """Numbers stay as they are, since 1 is the highest in some systems and the lowest in others."""
    return next(
        (_PRIORITIES[word] for word in re.findall(r"[^\W\d_]+", plain(text)) if word in _PRIORITIES), text.strip()[:20]
    )
