"""How the detectors hang together: which tags come from outside, and in what order computed ones flow."""

from collections.abc import Sequence, Set
from graphlib import TopologicalSorter
from itertools import chain
from typing import NamedTuple

import numpy as np

from agent.alarms.gates import Gates
from agent.alarms.limits import LimitChecks
from agent.config.plan import Plan
from agent.core.detector import Detector, Pool
from agent.core.routing import Router
from agent.kinds import all_kinds
from agent.signals.board import TagBoard
from agent.signals.build import build_tags

_IN_BULK = (LimitChecks, TagBoard)


def build_detectors(plan: Plan) -> list[Detector]:
    kinds = [kind for kind in all_kinds() if kind.configured(plan.settings)]  # the others' code is not even imported
    detectors = [detector for kind in kinds for detector in kind.detectors(plan.settings)]
    if plan.limits:
        detectors.append(LimitChecks(plan.limits))
    if any(policy.gates for policy in plan.policies.values()):
        detectors.append(Gates(plan.policies))
    return [*detectors, *build_tags(plan, {tag for detector in detectors for tag in detector.tags})]


class Stage(NamedTuple):
    """Detectors that use only source tags and the products of earlier stages. A pool is its router's one receiver."""

    members: list[int]
    router: Router
    pool: Pool | None


class Wiring:
    """The order in which the detectors run, and the numbers of their tags.

    Source tags are numbered first. A detector may read a source tag and replace it, under the same name.
    """

    def __init__(self, detectors: Sequence[Detector]) -> None:
        self._detectors = detectors
        self._producer = {tag: number for number, each in enumerate(detectors) for tag in each.produces}
        read = (tag for number, each in enumerate(detectors) for tag in each.tags if self._is_source(tag, number))
        self.source_tags = tuple(dict.fromkeys(read))
        sources = {tag: at for at, tag in enumerate(self.source_tags)}
        produced = {tag: at for at, tag in enumerate(self._producer, start=len(sources))}
        self.products = [np.array([produced[tag] for tag in each.produces], dtype=np.intp) for each in detectors]
        inputs = [
            [sources[tag] if self._is_source(tag, number) else produced[tag] for tag in each.tags]
            for number, each in enumerate(detectors)
        ]

        order = TopologicalSorter(
            {
                n: {self._producer[tag] for tag in each.tags if not self._is_source(tag, n)}
                for n, each in enumerate(detectors)
            }
        )
        order.prepare()
        self.stages: list[Stage] = []
        self._roots: dict[int, frozenset[str]] = {}
        while stage := sorted(order.get_ready()):
            for part, pool in self._parts_of(stage):
                own = [inputs[number] for number in part]
                router = Router(len(sources) + len(produced), [list(chain(*own))] if pool else own)
                self.stages.append(Stage(part, router, pool))
            self._roots |= {n: self._sources_of(detectors[n].tags, n) for n in stage if detectors[n].produces}
            order.done(*stage)

    def needs(self) -> dict[str, frozenset[str]]:
        """The source tags without which each asset or alarm cannot work."""
        return {
            name: self._sources_of(tags, number)
            for number, detector in enumerate(self._detectors)
            for name, tags in detector.needs().items()
        }

    def ordered_tags(self, entangled_alarms: Set[str]) -> frozenset[str]:
        """The source tags for which it matters whether they change before or after some other tag."""
        found: set[str] = set()
        for number, detector in enumerate(self._detectors):
            each_alone = isinstance(detector, _IN_BULK)
            for name, tags in detector.needs().items() if each_alone else [("", detector.tags)]:
                if not each_alone or len(tags) > 1 or name in entangled_alarms:
                    found |= self._sources_of(tags, number)
        return frozenset(found)

    def sources_of(self, number: int) -> frozenset[str]:
        return self._sources_of(self._detectors[number].tags, number)

    def sources_behind(self, tags: Sequence[str]) -> frozenset[str]:
        """The source tags that these are, or are computed from."""
        return self._sources_of(tags, len(self._detectors))

    def _parts_of(self, stage: list[int]) -> list[tuple[list[int], Pool | None]]:
        """What takes thousands of tags goes apart, so that its share needs no sorting out."""
        by_class: dict[type[Detector], list[int]] = {}
        for number in stage:
            by_class.setdefault(type(self._detectors[number]), []).append(number)
        others: list[int] = []
        apart: list[tuple[list[int], Pool | None]] = []
        for kind, numbers in by_class.items():
            if (pool := kind.pool_of([self._detectors[number] for number in numbers])) is not None:
                apart.append((numbers, pool))
            elif issubclass(kind, _IN_BULK):
                apart += (([number], None) for number in numbers)
            else:
                others += numbers
        return [(sorted(others), None), *apart] if others else apart

    def _is_source(self, tag: str, reader: int) -> bool:
        return self._producer.get(tag, reader) == reader

    def _sources_of(self, tags: Sequence[str], reader: int) -> frozenset[str]:
        roots = ({tag} if self._is_source(tag, reader) else self._roots[self._producer[tag]] for tag in tags)
        return frozenset().union(*roots)
