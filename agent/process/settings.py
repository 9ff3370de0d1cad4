"""The table [processes.<name>], and its rules. docs/configuration.md describes each key."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Self

from pydantic import Field

from agent.config.operation import OperationSettings
from agent.config.patterns import is_pattern, pattern_of
from agent.config.problems import Problem, repeated
from agent.config.table import TagName
from agent.config.values import Duration

MOST_SIGNALS = 200


class ProcessSettings(OperationSettings):
    """One process: measurements that must agree."""

    signals: Annotated[list[TagName], Field(min_length=1, max_length=MOST_SIGNALS)]
    learn_for: Annotated[Duration, Field(gt=0)] = 2 * 86400.0
    margin: Annotated[float, Field(ge=0.5, le=100)] = 1.0

    @property
    def patterns(self) -> list[str]:
        return [name for name in self.signals if is_pattern(name)]

    @property
    def learned_tags(self) -> list[str]:
        """The signals and the recipe. A mode that is one tag says nothing, since it is always automatic."""
        mode_tags = self.mode_tags if len(self.mode_tags) == 1 else []
        names = [name for name in self.signals if not is_pattern(name) and name not in mode_tags]
        return list(dict.fromkeys([*names, *self.text_tags]))

    @property
    def tags(self) -> list[str]:
        return list(dict.fromkeys([*self.learned_tags, *self.mode_tags]))

    def with_matching(self, names: Iterable[str]) -> Self:
        patterns = [pattern_of(each) for each in self.patterns]
        known = set(self.signals)
        found = [name for name in names if name not in known and any(each.match(name) for each in patterns)]
        return self.model_copy(update={"signals": [*self.signals, *found]}) if found else self

    def _names_a_signal(self, text: str) -> bool:
        return text in self.signals


def process_problems(process: ProcessSettings) -> Iterator[Problem]:
    for name in repeated(process.signals):
        yield ("signals",), f"{name} is listed twice; keep one"
    yield from process.operation_problems()
    if (count := len(process.learned_tags)) > MOST_SIGNALS:
        yield ("signals",), f"they fit {count:,} tags, and a process has at most {MOST_SIGNALS}; split it into units"
    if not process.patterns and set(process.learned_tags) <= {process.recipe}:
        yield ("signals",), "`automatic` and `recipe` are no measurements; list the signals that are"
