"""The methods of a Part 9 condition, with the standard's result codes."""

from collections.abc import Sequence
from typing import Any

from agent.alarms.book import LONGEST_SHELVE
from agent.core.reports import Life
from agent.core.stream import Action, Command
from agent.opcua_server.alarm import STATE_PART, Alarm, Condition
from agent.opcua_server.commands import Commands, role_for
from agent.security.users import User
from agent.ua.server.model import Member, Outcome, Parameter, method
from agent.ua.wire import Codes, Ids

_ABOUT_AN_EVENT = (
    Parameter("EventId", Ids.ByteString, "Of the condition's latest event"),
    Parameter("Comment", Ids.LocalizedText, "For the journal"),
)
_FOR_A_TIME = (Parameter("ShelvingTime", Ids.Duration, "Milliseconds"),)
# The action, the inputs, and the status when the life cycle does not allow it.
_Table = dict[str, tuple[Action, Sequence[Parameter], int]]
_OF_CONDITION: _Table = {
    "Acknowledge": (Action.ACKNOWLEDGE, _ABOUT_AN_EVENT, Codes.BadConditionBranchAlreadyAcked),
    "Confirm": (Action.CONFIRM_ALARM, _ABOUT_AN_EVENT, Codes.BadConditionBranchAlreadyConfirmed),
    "AddComment": (Action.COMMENT, _ABOUT_AN_EVENT, Codes.BadInvalidArgument),
    "Enable": (Action.IN_SERVICE, (), Codes.BadConditionAlreadyEnabled),
    "Disable": (Action.OUT_OF_SERVICE, (), Codes.BadConditionAlreadyDisabled),
    "PlaceInService": (Action.IN_SERVICE, (), Codes.BadInvalidState),
    "RemoveFromService": (Action.OUT_OF_SERVICE, (), Codes.BadInvalidState),
    "Reset": (Action.RESET, (), Codes.BadInvalidState),
}
_OF_SHELVING: _Table = {
    "TimedShelve": (Action.SHELVE, _FOR_A_TIME, Codes.BadShelvingTimeOutOfRange),
    "OneShotShelve": (Action.SHELVE_ONCE, (), Codes.BadConditionAlreadyShelved),
    "Unshelve": (Action.UNSHELVE, (), Codes.BadConditionNotShelved),
}
_DECLARING = (
    "ConditionType",
    "AcknowledgeableConditionType",
    "AlarmConditionType",
    "AlarmConditionType_ShelvingState",
    "ShelvedStateMachineType",
)


def condition_methods(commands: Commands) -> list[Member]:
    return [_method(commands, name, *row) for name, row in _OF_CONDITION.items()]


def shelving_methods(commands: Commands) -> list[Member]:
    return [_method(commands, name, *row) for name, row in _OF_SHELVING.items()]


def _objection(now: Condition, action: Action, event_id: bytes | None, seconds: float | None) -> int | None:
    if not now.enabled and action not in (Action.IN_SERVICE, Action.OUT_OF_SERVICE):
        return Codes.BadConditionDisabled
    if event_id is not None and (
        len(event_id) != len(now.event_id) or event_id[:STATE_PART] != now.event_id[:STATE_PART]
    ):
        return Codes.BadEventIdUnknown
    if seconds is not None and not 0.001 <= seconds <= LONGEST_SHELVE:
        return Codes.BadShelvingTimeOutOfRange
    if action is Action.SHELVE_ONCE and now.state.life is Life.SHELVED and now.state.one_shot:
        return Codes.BadConditionAlreadyShelved
    return None


def _method(commands: Commands, name: str, action: Action, inputs: Sequence[Parameter], refused: int) -> Member:
    async def act(alarm: Alarm, user: User, given: Sequence[Any]) -> Outcome:
        event_id, comment = given if inputs is _ABOUT_AN_EVENT else (None, "")
        seconds = given[0] / 1000 if inputs is _FOR_A_TIME else None
        if code := _objection(alarm.now, action, event_id, seconds):
            return Outcome(code)
        argument = "" if seconds is None else f"{seconds:.3f}s"
        return await commands.run(Command(alarm.name, action, argument, user.name, comment), refused)

    declarations = [getattr(Ids, f"{owner}_{name}") for owner in _DECLARING if hasattr(Ids, f"{owner}_{name}")]
    return method(name, act, role_for(action), inputs, standard=True, declarations=declarations)
