"""One spell of abnormal behaviour: its first cause, and what would have to be learned to call it normal."""

from dataclasses import dataclass, replace

from agent.mas.agents import Anomaly, Passage

_MOST_PASSAGES = 500


@dataclass(frozen=True, slots=True)
class Episode:
    cause: Anomaly
    active: bool = True
    findings: int = 1
    passages: tuple[tuple[tuple[str, ...], Passage], ...] = ()
    """Each with its group's signals."""
    groups: frozenset[tuple[str, ...]] = frozenset()
    """The groups that took part."""

    def with_finding(self, anomaly: Anomaly) -> "Episode":
        return replace(self, findings=self.findings + 1, groups=self.groups | {anomaly.group})

    def with_passage(self, group: tuple[str, ...], passage: Passage) -> "Episode":
        if len(self.passages) >= _MOST_PASSAGES:
            return self
        return replace(self, passages=(*self.passages, (group, passage)))
