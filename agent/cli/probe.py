"""`check --connect`: tries every link and node of a configuration. It writes nothing to any server."""

from collections.abc import Mapping, Sequence

from asyncua import ua

from agent.config.link_settings import Access
from agent.config.rules import source_key
from agent.config.settings import Settings
from agent.config.tag_settings import TagSettings
from agent.config.values import parse_node
from agent.core.errors import InputError
from agent.core.text import counted, printable
from agent.security.keyring import Keyring
from agent.ua.addressing import resolve
from agent.ua.client.decode import TEXTS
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
    for name, names in settings.tags_by_source(tags).items():
        source, key = settings.all_sources[name], ".".join(source_key(settings, name))
        for url in source.urls:
            try:
                async with _connection(key, url, source, keyring) as connection:
                    found = await _tag_mistakes(connection, settings, {f"tags.{n}": settings.tag(n) for n in names})
                    print(
                        f"{url}: {connection.protection}; {len(names) - len(found)} of {counted(len(names), 'tag')} fit"
                    )
                    if source.heartbeat:
                        beat = {f"{key}.heartbeat": TagSettings(node=source.heartbeat)}
                        found += await _tag_mistakes(connection, settings, beat)
                    mistakes += (f"{each} (at {url})" if source.standby else each for each in found)
            except LinkError as error:
                failures.append(f"{key}: {url}: {error}")
    for name, own in copies.items():
        url, access = destination(settings.writeback[name], settings)
        try:
            async with _connection(f"writeback.{name}", url, access, keyring) as connection:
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


def _connection(key: str, url: str, access: Access, keyring: Keyring) -> Connection:
    """`key` is its table in the configuration."""
    connection = Connection(url, access, keyring, _PATIENCE)
    connection.on_plain_password = lambda warning: print(f"{key}: {printable(warning)}")
    return connection


async def _tag_mistakes(connection: Connection, settings: Settings, tags: Mapping[str, TagSettings]) -> list[str]:
    """`tags` are by their keys in the configuration."""
    nodes = {key: resolve(parse_node(tag.node or ""), connection.namespaces) for key, tag in tags.items()}
    answers = iter(await connection.read([(node, ua.AttributeIds.Value) for node in nodes.values() if node]))
    mistakes, discrete = [], {f"tags.{name}" for name in settings.discrete_tags}
    recipes = {f"tags.{name}" for name in settings.recipe_tags}
    for key, node in nodes.items():
        data = next(answers) if node else None
        code = data.StatusCode or status() if data else status()
        if data is None:
            problem: str | None = f"the server's namespaces are {', '.join(connection.namespaces)[:300]}"
        elif code.value in _NOT_A_TAG:
            problem = (
                "there is no such node" if code.value == Codes.BadNodeIdUnknown else f"it cannot be read ({code.name})"
            )
        else:
            holds_time = tags[key].kind == "datetime"
            problem = _type_mistake(data.Value or ua.Variant(), holds_time, key in discrete, key in recipes)
            if not code.is_good():
                print(f"{key} is {code.name} just now")
        if problem:
            mistakes.append(f"{key}: {tags[key].node}: {problem}")
    return mistakes


def _type_mistake(variant: ua.Variant, holds_time: bool, discrete: bool, recipe: bool) -> str | None:
    value, kind = variant.Value, variant.VariantType
    if value is None:
        return None
    if isinstance(value, list):
        return f"it is an array of {kind.name}; name one element"
    if holds_time or kind is ua.VariantType.DateTime:
        fits = holds_time and kind is ua.VariantType.DateTime
        return None if fits else f'it is a {kind.name}; kind = "datetime" goes with a DateTime, and with nothing else'
    if recipe:
        fits = kind.value in TEXTS or (isinstance(value, int | float) and float(value).is_integer())
        return None if fits else f"it is a {kind.name}; a recipe is a whole number or a text"
    if not isinstance(value, int | float):
        return f"it is a {kind.name}, not a number"
    if discrete and isinstance(value, float) and not value.is_integer():
        return f"it is a {kind.name}; list a measurement under `analog`, not `signals`"
    return None
