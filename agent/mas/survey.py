"""Keeps the changes that learning has seen, so that they can be grouped, screened and learned afresh."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

from agent.core.backlog import give_way
from agent.mas.agents import Levels
from agent.mas.ensemble import Ensemble
from agent.mas.grouping import groups_in
from agent.mas.survey_table import SurveyRow, SurveyTable

_FIRST_REVIEW = 24
_MOST_ROWS = 50_000


class Survey:
    def __init__(self, signals: Sequence[str], rows: Iterable[SurveyRow] = (), also: Iterable[str] = ()) -> None:
        """The groups of `signals` are still open. Those named by `also` are recorded too."""
        self.signals = tuple(signals)
        self.recorded = {*signals, *also}
        self.reviewed_at = 0
        self._open = frozenset(signals)
        self._tables: list[SurveyTable] = []
        """The earlier rows, where some came as columns."""
        self._rows = list(rows)
        self.size = len(self._rows)

    def __contains__(self, signal: str) -> bool:
        return signal in self._open

    @property
    def rows(self) -> list[SurveyRow]:
        if self._tables:
            self._rows, self._tables = [*chain(*self._tables), *self._rows], []
        return self._rows

    @property
    def review_due(self) -> bool:
        return self.size >= max(_FIRST_REVIEW, 2 * self.reviewed_at)

    @property
    def room(self) -> int:
        """For further rows."""
        return _MOST_ROWS - self.size

    def record(self, time: float, values: Mapping[str, int | None], levels: Levels) -> None:
        own = {name: value for name, value in values.items() if name in self.recorded}
        if own or levels:
            self._rows.append(SurveyRow(time, own, levels))
            self.size += 1

    def record_all(self, table: SurveyTable) -> None:
        """It holds only signals that are recorded."""
        self._tables += [SurveyTable.of(self._rows), table]
        self._rows = []
        self.size += len(table)

    def table(self, *further: SurveyRow) -> SurveyTable:
        return SurveyTable.join([*self._tables, SurveyTable.of([*self._rows, *further])])

    def review(self, settle: float) -> list[tuple[str, ...]]:
        self.reviewed_at = self.size
        return groups_in(self.table(), self.signals, settle)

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
            give_way()
            while (deadline := ensemble.deadline) < time:
                ensemble.act(deadline)
            if has_analog:
                ensemble.add_levels(levels)
            for name, value in values.items():
                if name in position:
                    ensemble.set(position[name], time, value)
            if not own.isdisjoint(values):
                yield number
