"""A client of a running daemon's own server, for operator commands."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from asyncua import Client, ua

from agent.core.errors import CommandRefusedError, PlantwatchError
from agent.ua.addressing import NAMESPACE, node_id


def failure_text(error: BaseException) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "connection refused"
    if isinstance(error, ua.UaStatusCodeError):
        return str(ua.StatusCode(error.code).name)
    return str(error) or ("no answer" if isinstance(error, TimeoutError) else type(error).__name__)


class Remote:
    """Reads, writes and calls the string-id nodes of one namespace."""

    def __init__(self, client: Client, namespace: int) -> None:
        self._client = client
        self._namespace = namespace

    async def read(self, path: str) -> object:
        """The value whatever its status; None if it is Bad."""
        data = await self._client.get_node(node_id(path, self._namespace)).read_data_value(raise_on_bad_status=False)
        return data.Value.Value if data.Value else None

    async def write(self, path: str, value: bool | float) -> None:
        await self._client.get_node(node_id(path, self._namespace)).write_value(ua.DataValue(ua.Variant(value)))

    async def call(self, owner: str, method: str, *arguments: str) -> str:
        ids = (node_id(path, self._namespace) for path in (owner, f"{owner}.{method}"))
        request = ua.CallMethodRequest(next(ids), next(ids), [ua.Variant(each) for each in arguments])
        (result,) = await self._client.uaclient.call([request])
        text = str(result.OutputArguments[0].Value) if result.OutputArguments else None
        if result.StatusCode.is_good():
            return text or ""
        if result.StatusCode.value == ua.StatusCodes.BadResourceUnavailable:
            raise PlantwatchError(text)
        raise CommandRefusedError(text or f"the daemon has no {owner} that can do {method}")


@asynccontextmanager
async def connected(url: str, namespace: str = NAMESPACE) -> AsyncIterator[Remote]:
    try:
        async with Client(url, timeout=30, watchdog_intervall=30) as client:
            namespaces = await client.get_namespace_array()
            if namespace not in namespaces:
                raise PlantwatchError(f"the server at {url} is not a plantwatch daemon")
            yield Remote(client, namespaces.index(namespace))
    except (OSError, ua.UaError) as error:
        raise PlantwatchError(f"cannot reach {url}: {failure_text(error)}; is the daemon running?") from None
