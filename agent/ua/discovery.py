"""Browses a server for the variables that could be tags. It only reads."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from urllib.parse import quote

from asyncua import ua

from agent.core.candidate import Candidate, Nature
from agent.core.errors import InputError
from agent.core.text import printable
from agent.ua.addressing import node_id
from agent.ua.call_size import TOO_LARGE
from agent.ua.connection import Connection
from agent.ua.wire import Codes, Ids

MOST_NODES = 50_000
_DEEPEST = 20
_BROWSED_AT_ONCE = 50
_REFERENCES_AT_ONCE = (0, 1000, 100, 10, 1)
"""For one node, tried in turn until the answer is small enough. 0 leaves it to the server."""
_NATURES = {Ids.Boolean: Nature.SWITCH, Ids.Float: Nature.MEASUREMENT, Ids.Double: Nature.MEASUREMENT}
_NATURES |= dict.fromkeys(range(Ids.SByte, Ids.UInt64 + 1), Nature.WHOLE)
_Attribute = ua.AttributeIds


class _Found(NamedTuple):
    path: tuple[str, ...]
    node: ua.NodeId
    is_variable: bool


async def discover(connection: Connection, root: ua.NodeId | None = None) -> list[Candidate]:
    level = [_Found((), root or node_id(Ids.ObjectsFolder, 0), False)]
    seen, units = {level[0].node}, {}
    variables: list[_Found] = []
    for _ in range(_DEEPEST):
        below = []
        for parent, references in zip(level, await _children(connection, [each.node for each in level]), strict=True):
            for each in references:
                node, name = node_id(each.NodeId.Identifier, each.NodeId.NamespaceIndex), each.BrowseName.Name or "?"
                if name == "EngineeringUnits":
                    units[parent.node] = node
                is_property = each.ReferenceTypeId == node_id(Ids.HasProperty, 0)
                if (
                    node.NamespaceIndex
                    and node not in seen
                    and not is_property
                    and not getattr(each.NodeId, "ServerIndex", 0)
                ):
                    seen.add(node)
                    below.append(_Found((*parent.path, name), node, each.NodeClass == ua.NodeClass.Variable))
            if len(seen) > MOST_NODES:
                raise InputError(f"the server has over {MOST_NODES:,} nodes; name the folder to look in with --root")
        variables += (each for each in below if each.is_variable)
        level = below

    attributes = (_Attribute.Value, _Attribute.DataType, _Attribute.Description)
    answers = iter(map(_plain, await connection.read([(each.node, name) for each in variables for name in attributes])))
    unit_of = dict(
        zip(
            units,
            map(_plain, await connection.read([(node, _Attribute.Value) for node in units.values()])),
            strict=True,
        )
    )
    usable = []
    for found in variables:
        value, data_type, description = (next(answers) for _ in attributes)
        if (nature := _nature(value, data_type)) is not None:
            unit = getattr(getattr(unit_of.get(found.node), "DisplayName", None), "Text", None) or ""
            about = getattr(description, "Text", None) or ""
            usable.append(
                (found, nature, printable(unit[:40]), "" if about == found.path[-1] else printable(about[:200]))
            )
    names = _short_names([found.path for found, *_ in usable])
    return [
        Candidate(name, nature, _address(found.node, connection.namespaces), unit, about)
        for name, (found, nature, unit, about) in zip(names, usable, strict=True)
    ]


def _plain(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None


def _nature(value: object, data_type: object) -> Nature | None:
    """By the value; for one that is Bad just now, by the declared type."""
    if value is not None:
        kinds = ((bool, Nature.SWITCH), (int, Nature.WHOLE), (float, Nature.MEASUREMENT))
        return next((nature for kind, nature in kinds if isinstance(value, kind)), None)
    return next((nature for number, nature in _NATURES.items() if data_type == node_id(number, 0)), None)


def _address(node: ua.NodeId, namespaces: Sequence[str]) -> str:
    """With the namespace's URI, since its index may change with the next download."""
    if node.NamespaceIndex >= len(namespaces) or not namespaces[node.NamespaceIndex]:
        return str(node.to_string())
    return f"nsu={quote(namespaces[node.NamespaceIndex], safe=':/#?=&@')};{node.to_string().partition(';')[2]}"


def _short_names(paths: Sequence[tuple[str, ...]]) -> list[str]:
    """Without the folders that all of them are in, but for the last."""
    while paths and all(len(path) > 2 and path[0] == paths[0][0] for path in paths):
        paths = [path[1:] for path in paths]
    names: dict[str, None] = {}
    for path in paths:
        # Some servers repeat the parent's name in a member's.
        parts = [
            part
            for part, inner in zip(path, [*path[1:], ""], strict=True)
            if not inner.startswith((f"{part}.", f"{part}["))
        ]
        name = printable(".".join(parts))[-200:]
        names[f"{name}_{len(names)}" if name in names else name] = None
    return list(names)


async def _children(connection: Connection, nodes: Sequence[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
    client, hierarchical = connection.client.uaclient, node_id(Ids.HierarchicalReferences, 0)
    classes = ua.NodeClass.Object | ua.NodeClass.Variable

    async def call(chunk: Sequence[ua.NodeId]) -> list[list[ua.ReferenceDescription]]:
        if len(chunk) > 1:
            return await browse(chunk, 0)
        for most in _REFERENCES_AT_ONCE[:-1]:
            try:
                return await browse(chunk, most)
            except ua.UaStatusCodeError as error:
                if error.code not in TOO_LARGE:
                    raise
                await connection.recover_from(error)
        return await browse(chunk, _REFERENCES_AT_ONCE[-1])

    async def browse(chunk: Sequence[ua.NodeId], most: int) -> list[list[ua.ReferenceDescription]]:
        wanted = [
            ua.BrowseDescription(node, ua.BrowseDirection.Forward, hierarchical, True, classes, 63) for node in chunk
        ]
        results = await client.browse(ua.BrowseParameters(RequestedMaxReferencesPerNode=most, NodesToBrowse=wanted))
        found = [await _to_the_end(connection, result) for result in results]
        for at, result in enumerate(results):
            if result.StatusCode.value == Codes.BadNoContinuationPoints and len(chunk) > 1:
                (found[at],) = await call(chunk[at : at + 1])
        return found

    chunks = (nodes[start : start + _BROWSED_AT_ONCE] for start in range(0, len(nodes), _BROWSED_AT_ONCE))
    return [found for chunk in chunks for found in await connection.in_chunks("browse", chunk, call)]


async def _to_the_end(connection: Connection, result: ua.BrowseResult) -> list[ua.ReferenceDescription]:
    references = list(result.References or ())
    while result.ContinuationPoint and len(references) <= MOST_NODES:
        wanted = ua.BrowseNextParameters(False, [result.ContinuationPoint])
        (result,) = await connection.client.uaclient.browse_next(wanted)
        references += result.References or ()
        if not result.References:
            break
    return references
