"""Keeps the changes that learning has seen, so that they can be grouped, screened and learned afresh."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from agent.mas.agents import Levels
from agent.mas.ensemble import Ensemble
from agent.mas.grouping import find_groups

_FIRST_REVIEW = 24
_MOST_ROWS = 50_000


class SurveyRow(NamedTuple):
    time: float
    values: Mapping[str, int | None]
    """The signals that changed; None for unusable."""
    levels: Levels
    """The analog signals since the row before."""


class Survey:
    def __init__(self, signals: Sequence[str], rows: Iterable[SurveyRow] = (), also: Iterable[str] = ()) -> None:
        """The groups of `signals` are still open. Those named by `also` are recorded too."""
        self.signals = tuple(signals)
        self.recorded = {*signals, *also}
        self.rows = list(rows)
        self.reviewed_at = 0
        self._position = {name: position for position, name in enumerate(signals)}

    def __contains__(self, signal: str) -> bool:
        return signal in self._position

    @property
    def review_due(self) -> bool:
        return len(self.rows) >= max(_FIRST_REVIEW, 2 * self.reviewed_at)

    @property
    def full(self) -> bool:
        return len(self.rows) >= _MOST_ROWS

    def record(self, time: float, values: Mapping[str, int | None], levels: Levels) -> None:
        own = {name: value for name, value in values.items() if name in self.recorded}
        if own or levels:
            self.rows.append(SurveyRow(time, own, levels))

    def review(self, settle: float) -> list[tuple[str, ...]]:
        self.reviewed_at = len(self.rows)
        at = self._position
        edges = [(row.time, at[name], value) for row in self.rows for name, value in row.values.items() if name in at]
        return [tuple(self.signals[each] for each in group) for group in find_groups(edges, len(self.signals), settle)]

    def teach(self, ensemble: Ensemble, has_analog: bool) -> None:
        """Run a fresh ensemble through the record. It ends up where the machine is now."""
        for _ in self.run_through(ensemble, has_analog):
            pass

    def run_through(self, ensemble: Ensemble, has_analog: bool) -> Iterator[int]:
        """As `teach`, yielding the number of each row that it has been given."""
        position = {name: at for at, name in enumerate(ensemble.signals)}
        own = position.keys()
        for number, (time, values, levels) in enumerate(self.rows):
            if not has_analog and own.isdisjoint(values):
                continue
            while (deadline := ensemble.deadline) < time:
                ensemble.act(deadline)
            if has_analog:
                ensemble.add_levels(levels)
            for name, value in values.items():
                if name in position:
                    ensemble.set(position[name], time, value)
            if not own.isdisjoint(values):
                yield number
