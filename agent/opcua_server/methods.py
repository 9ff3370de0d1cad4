"""Operator commands as OPC UA methods."""

import ipaddress
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from asyncua import ua

from agent.core.errors import CommandRefusedError, PlantwatchError
from agent.core.stream import Action, Command
from agent.ua.serving import Nodes, text_argument

Execute = Callable[[Command], Awaitable[str]]

_ALARM = text_argument("Alarm", "The alarm's name")
_INPUTS = {
    Action.MARK_AS_FAULT: text_argument("Name", "What the fault is reported as from now on"),
    Action.FORGET: text_argument("Agent", "The agent's number"),
    Action.NEW_BASELINE: text_argument("Reason", "For the journal, such as what was overhauled"),
    Action.SHELVE: text_argument("Duration", 'Such as "30m" or "8h"'),
    Action.ENTER: text_argument("Value", "A number, or a state's text"),
    Action.SET_PRESET: text_argument("Preset", "A number; for a time counter also a duration"),
    Action.SET_STATE: text_argument("State", "One of the state's names"),
}


def _is_loopback(url: str) -> bool:
    host = urlsplit(url).hostname or ""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _result(status: int, text: str) -> ua.CallMethodResult:
    return ua.CallMethodResult(ua.StatusCode(status), OutputArguments=[ua.Variant(text)])  # type: ignore[arg-type]


class Methods:
    def __init__(self, nodes: Nodes, url: str, execute: Execute) -> None:
        self._nodes = nodes
        self._execute = execute
        # Clients are anonymous, so a server that the network can reach must not let them change anything.
        self._allowed = _is_loopback(url)

    async def add(self, parent: str, target: str | None, action: Action) -> None:
        """Without a `target`, the caller names an alarm in the first argument."""
        inputs = [*([_ALARM] if target is None else []), *([_INPUTS[action]] if action in _INPUTS else [])]
        names = " and ".join(str(each.Name) for each in inputs) or "no argument"

        async def handle(_owner: ua.NodeId, *arguments: ua.Variant) -> ua.CallMethodResult:
            if not self._allowed:
                return _result(ua.StatusCodes.BadUserAccessDenied, "commands need a server that is bound to loopback")
            if len(arguments) != len(inputs):
                few = len(arguments) < len(inputs)
                status = ua.StatusCodes.BadArgumentsMissing if few else ua.StatusCodes.BadTooManyArguments
                return _result(status, f"{action} takes {names}")
            texts = [each.Value for each in arguments]
            if not all(isinstance(text, str) for text in texts):
                return _result(ua.StatusCodes.BadInvalidArgument, f"{names} must be of type String")
            try:
                done = await self._execute(Command(target or texts.pop(0), action, "".join(texts), user="anonymous"))
            except CommandRefusedError as error:
                return _result(ua.StatusCodes.BadInvalidState, str(error))
            except PlantwatchError as error:
                return _result(ua.StatusCodes.BadResourceUnavailable, str(error))
            return _result(ua.StatusCodes.Good, done)

        await self._nodes.add_method(parent, action.value, handle, inputs)
