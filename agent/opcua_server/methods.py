"""Operator commands as OPC UA methods."""

import ipaddress
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from asyncua import ua

from agent.core.errors import CommandRefusedError, PlantwatchError
from agent.core.stream import Action, Command
from agent.ua.serving import Nodes, text_argument

Execute = Callable[[Command], Awaitable[str]]

_INPUTS = {
    Action.MARK_AS_FAULT: [text_argument("Name", "What the fault is reported as from now on")],
    Action.FORGET: [text_argument("Agent", "The agent's number")],
    Action.NEW_BASELINE: [text_argument("Reason", "For the journal, such as what was overhauled")],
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

    async def add(self, parent: str, target: str, action: Action) -> None:
        inputs = _INPUTS.get(action, [])

        async def handle(_owner: ua.NodeId, *arguments: ua.Variant) -> ua.CallMethodResult:
            if not self._allowed:
                return _result(ua.StatusCodes.BadUserAccessDenied, "commands need a server that is bound to loopback")
            if len(arguments) != len(inputs):
                few = len(arguments) < len(inputs)
                status = ua.StatusCodes.BadArgumentsMissing if few else ua.StatusCodes.BadTooManyArguments
                return _result(status, f"{action} takes {inputs[0].Name if inputs else 'no argument'}")
            if arguments and not isinstance(arguments[0].Value, str):
                return _result(ua.StatusCodes.BadInvalidArgument, f"{inputs[0].Name} must be a String")
            try:
                done = await self._execute(Command(target, action, *(each.Value for each in arguments)))
            except CommandRefusedError as error:
                return _result(ua.StatusCodes.BadInvalidState, str(error))
            except PlantwatchError as error:
                return _result(ua.StatusCodes.BadResourceUnavailable, str(error))
            return _result(ua.StatusCodes.Good, done)

        await self._nodes.add_method(parent, action.value, handle, inputs)
