"""Browsing both namespaces as one."""

import secrets
from collections.abc import Iterator
from itertools import chain, islice

from asyncua import ua

from agent.ua.addressing import node_id
from agent.ua.server.model import Node
from agent.ua.server.space import Link, Space
from agent.ua.server.standard import StandardNodes
from agent.ua.wire import Codes, Ids, status

MOST_CONTINUATIONS = 100
_MOST_PER_NODE, _MOST_PER_REQUEST = 2000, 20_000
_LONGEST_PATH = 20
_HIERARCHICAL = node_id(Ids.HierarchicalReferences, 0)

Continuations = dict[bytes, tuple[Iterator[ua.ReferenceDescription], int]]
"""A session's unfinished listings, each with its page size."""


class Browser:
    def __init__(self, space: Space, standard: StandardNodes) -> None:
        self._space = space
        self._standard = standard

    def browse(self, request: ua.BrowseParameters, open_listings: Continuations) -> list[ua.BrowseResult]:
        size = min(request.RequestedMaxReferencesPerNode or _MOST_PER_NODE, _MOST_PER_NODE)
        results, room, opened = [], _MOST_PER_REQUEST, 0
        for wanted in request.NodesToBrowse:
            if not self._exists(wanted.NodeId):
                result = ua.BrowseResult(status(Codes.BadNodeIdUnknown))
            elif not (wanted.ReferenceTypeId.is_null() or wanted.ReferenceTypeId in self._standard):
                result = ua.BrowseResult(status(Codes.BadReferenceTypeIdInvalid))
            else:
                listings = open_listings if opened < MOST_CONTINUATIONS else None
                result = _page(self._matching(wanted), size, max(min(size, room), 1), listings)
            room -= len(result.References)
            opened += bool(result.ContinuationPoint)
            results.append(result)
        return results

    def browse_next(self, request: ua.BrowseNextParameters, open_listings: Continuations) -> list[ua.BrowseResult]:
        results = []
        for point in request.ContinuationPoints:
            if (listing := open_listings.pop(point, None)) is None:
                results.append(ua.BrowseResult(status(Codes.BadContinuationPointInvalid)))
            elif request.ReleaseContinuationPoints:
                results.append(ua.BrowseResult())
            else:
                results.append(_page(*listing, listing[1], open_listings))
        return results

    def translate(self, path: ua.BrowsePath) -> ua.BrowsePathResult:
        steps = path.RelativePath.Elements
        if not self._exists(path.StartingNode):
            return ua.BrowsePathResult(status(Codes.BadNodeIdUnknown))
        if not 0 < len(steps) <= _LONGEST_PATH:
            return ua.BrowsePathResult(status(Codes.BadQueryTooComplex if steps else Codes.BadNothingToDo))
        reached = [path.StartingNode]
        for step in steps:
            reached = list(dict.fromkeys(target for node in reached for target in self._step(node, step)))
        targets = [ua.BrowsePathTarget(node, 2**32 - 1) for node in reached]
        return ua.BrowsePathResult(status(Codes.Good if targets else Codes.BadNoMatch), targets)

    def _exists(self, node: ua.NodeId) -> bool:
        return self._space.node_of(node) is not None or node in self._standard

    def _step(self, start: ua.NodeId, step: ua.RelativePathElement) -> Iterator[ua.NodeId]:
        node = self._space.node_of(start)
        if node is not None and node.thing.children and not (step.IsInverse or node.suffix):
            child = self._space.things.get(f"{node.path}.{step.TargetName.Name}")
            fits = child is not None and child.parent is node.thing and Node(child).browse_name == step.TargetName
            if (
                child
                and fits
                and self._is_of_type(node_id(Ids.Organizes, 0), step.ReferenceTypeId, step.IncludeSubtypes)
            ):
                yield Node(child).id  # without going through thousands of siblings
                return
        direction = ua.BrowseDirection.Inverse if step.IsInverse else ua.BrowseDirection.Forward
        wanted = ua.BrowseDescription(start, direction, step.ReferenceTypeId, step.IncludeSubtypes)
        yield from (each.NodeId for each in self._matching(wanted) if each.BrowseName == step.TargetName)

    def _matching(self, wanted: ua.BrowseDescription) -> Iterator[ua.ReferenceDescription]:
        def fits(reference: ua.NodeId, forward: bool) -> bool:
            unwanted = ua.BrowseDirection.Inverse if forward else ua.BrowseDirection.Forward
            return wanted.BrowseDirection != unwanted and self._is_of_type(
                reference, wanted.ReferenceTypeId, wanted.IncludeSubtypes
            )

        node = self._space.node_of(wanted.NodeId)
        stored = () if node else self._standard.references(wanted.NodeId)
        links = self._space.links(node) if node else self._space.links_from_standard(wanted.NodeId.Identifier)
        # A tree view would show a child twice, once as organised and once as a notifier.
        twice = Ids.HasNotifier if node and wanted.ReferenceTypeId == _HIERARCHICAL else None
        found = chain(
            (each for each in stored if fits(each.ReferenceTypeId, each.IsForward)),
            (
                self._described(each)
                for each in links
                if each.reference != twice and fits(node_id(each.reference, 0), each.forward)
            ),
        )
        return (each for each in found if not wanted.NodeClassMask or wanted.NodeClassMask & each.NodeClass)

    def _is_of_type(self, reference: ua.NodeId, wanted: ua.NodeId, subtypes: object) -> bool:
        return (
            reference == wanted
            or wanted.is_null()
            or (bool(subtypes) and wanted in self._standard.supertypes(reference))
        )

    def _described(self, link: Link) -> ua.ReferenceDescription:
        if isinstance(node := link.target, int):
            target = node_id(node, 0)
            name, node_class, definition = self._standard.describe(target)
        else:
            target, name, node_class, definition = (
                node.id,
                node.browse_name,
                node.node_class,
                node_id(node.type_definition, 0),
            )
        shown = ua.LocalizedText(name.Name)
        return ua.ReferenceDescription(
            node_id(link.reference, 0), link.forward, target, name, shown, node_class, definition
        )


def _page(
    references: Iterator[ua.ReferenceDescription], size: int, size_now: int, open_listings: Continuations | None
) -> ua.BrowseResult:
    page = list(islice(references, size_now + 1))
    if len(page) <= size_now:
        return ua.BrowseResult(References=page)
    if open_listings is None:
        return ua.BrowseResult(status(Codes.BadNoContinuationPoints))
    if len(open_listings) >= MOST_CONTINUATIONS:
        del open_listings[next(iter(open_listings))]
    point = secrets.token_bytes(8)
    open_listings[point] = (chain([page.pop()], references), size)
    return ua.BrowseResult(status(), point, page)
