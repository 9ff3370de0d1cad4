"""The table [machines.<name>], and its rules. docs/configuration.md describes each key."""

from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from agent.config.operation import OperationSettings
from agent.config.problems import Problem, repeated, suggestion
from agent.config.table import TagName
from agent.config.values import Duration

MOST_SIGNALS = 1024

Pattern = Annotated[dict[TagName, int | bool], Field(min_length=1)]


class MachineSettings(OperationSettings):
    """One machine: its signals, and how it is learned."""

    signals: Annotated[list[TagName], Field(min_length=1, max_length=MOST_SIGNALS)]
    analog: Annotated[list[TagName], Field(max_length=64)] = []
    groups: dict[str, Annotated[list[TagName], Field(min_length=1)]] = {}
    waits: list[Pattern] = []
    timed: list[Pattern] = []
    settle: Duration | None = None
    margin: Annotated[float, Field(gt=0, le=100)] = 1.0
    learn_until: Annotated[float, Field(ge=0, lt=1)] = 0.001
    max_agents: Annotated[int, Field(ge=2, le=100_000)] = 10_000
    outputs: list[TagName] = []
    stopped_after: Annotated[Duration, Field(gt=0)] | None = None

    @property
    def tags(self) -> list[str]:
        """Every tag that the machine reads, once."""
        return list(dict.fromkeys([*self.signals, *self.analog, *self.mode_tags, *self.text_tags]))

    @property
    def discrete_tags(self) -> list[str]:
        return self.signals

    def _names_a_signal(self, text: str) -> bool:
        return text in self.signals


def machine_problems(machine: MachineSettings) -> Iterator[Problem]:
    for name in repeated([*machine.signals, *machine.analog]):
        yield ("signals",), f"{name} is listed twice; keep one"
    grouped = [name for group in machine.groups.values() for name in group]
    for name in repeated(grouped):
        yield ("groups",), f"{name} is listed twice; a signal belongs to one group"
    mentions = {
        "groups": grouped,
        "waits": [name for pattern in machine.waits for name in pattern],
        "timed": [name for pattern in machine.timed for name in pattern],
        "outputs": machine.outputs,
    }
    yield from machine.operation_problems()
    if machine.recipe in machine.analog:
        yield ("recipe",), f"{machine.recipe} is under `analog` too; a recipe is a whole number or a text"
    if set(machine.signals) <= {machine.recipe, machine.automatic}:
        yield ("signals",), "`automatic` and `recipe` are no part of the cycle; list the signals that are"
    for key, names in mentions.items():
        for name in names:
            if name not in machine.signals:
                yield (key,), f"{name} is not among the machine's signals{suggestion(name, machine.signals)}"
