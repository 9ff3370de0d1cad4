"""`check --connect`: tries every link and node of a configuration. It writes nothing to any server."""

from collections.abc import Sequence

from asyncua import ua

from agent.config.settings import Settings
from agent.config.values import parse_node
from agent.core.errors import InputError
from agent.core.text import counted, printable
from agent.security.keyring import Keyring
from agent.ua.addressing import resolve
from agent.ua.connection import Connection, LinkError
from agent.ua.wire import Codes, status
from agent.writeback.copies import Copy, destination, survey

_NOT_A_TAG = (
    Codes.BadNodeIdUnknown,
    Codes.BadNodeIdInvalid,
    Codes.BadAttributeIdInvalid,
    Codes.BadNotReadable,
    Codes.BadUserAccessDenied,
)
_PATIENCE = 10.0


async def probe(settings: Settings, tags: Sequence[str], copies: dict[str, list[Copy]], keyring: Keyring) -> None:
    """A wrong node is a mistake in the configuration. A server that cannot be reached is a failure."""
    mistakes: list[str] = []
    failures: list[str] = []
    assert settings.source is not None
    try:
        async with Connection(settings.source.url, settings.source, keyring, _PATIENCE) as connection:
            found = await _tag_mistakes(connection, settings, tags)
            print(
                f"{connection.url}: {connection.protection};",
                f"{len(tags) - len(found)} of {counted(len(tags), 'tag')} fit",
            )
            mistakes += found
    except LinkError as error:
        failures.append(f"source: {settings.source.url}: {error}")
    for name, own in copies.items():
        url, access = destination(settings.writeback[name], settings)
        try:
            async with Connection(url, access, keyring, _PATIENCE) as connection:
                await survey(connection, own)
        except LinkError as error:
            failures.append(f"writeback.{name}: {url}: {error}")
            continue
        found = [f"writeback.{name}: {copy.address}: {copy.problem}" for copy in own if copy.problem]
        print(f"{url}: {len(own) - len(found)} of {counted(len(own), 'node')} for write-back fit")
        mistakes += found
    if mistakes or failures:
        lines = [printable(line) for line in (*failures, *mistakes)]
        raise (InputError if mistakes else LinkError)(
            "\n  ".join([f"connecting shows {counted(len(lines), 'problem')}:", *lines])
        )


async def _tag_mistakes(connection: Connection, settings: Settings, tags: Sequence[str]) -> list[str]:
    nodes = {tag: resolve(parse_node(settings.tag(tag).node or ""), connection.namespaces) for tag in tags}
    answers = iter(await connection.read([(node, ua.AttributeIds.Value) for node in nodes.values() if node]))
    mistakes, discrete = [], settings.discrete_tags
    for tag, node in nodes.items():
        data = next(answers) if node else None
        code = data.StatusCode or status() if data else status()
        if data is None:
            problem: str | None = f"the server's namespaces are {', '.join(connection.namespaces)[:300]}"
        elif code.value in _NOT_A_TAG:
            problem = (
                "there is no such node" if code.value == Codes.BadNodeIdUnknown else f"it cannot be read ({code.name})"
            )
        else:
            problem = _type_mistake(data.Value or ua.Variant(), settings.tag(tag).kind == "datetime", tag in discrete)
            if not code.is_good():
                print(f"tags.{tag} is {code.name} just now")
        if problem:
            mistakes.append(f"tags.{tag}: {settings.tag(tag).node}: {problem}")
    return mistakes


def _type_mistake(variant: ua.Variant, holds_time: bool, discrete: bool) -> str | None:
    value, kind = variant.Value, variant.VariantType
    if value is None:
        return None
    if isinstance(value, list):
        return f"it is an array of {kind.name}; name one element"
    if holds_time or kind is ua.VariantType.DateTime:
        fits = holds_time and kind is ua.VariantType.DateTime
        return None if fits else f'it is a {kind.name}; kind = "datetime" goes with a DateTime, and with nothing else'
    if not isinstance(value, int | float):
        return f"it is a {kind.name}, not a number"
    if discrete and isinstance(value, float) and not value.is_integer():
        return f"it is a {kind.name}; list a measurement under `analog`, not `signals`"
    return None
