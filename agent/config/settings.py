"""The configuration file's tables. docs/configuration.md describes each key."""

import re
from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import Field

from agent.config.alarm_settings import AlarmSettings, StateSettings
from agent.config.link_settings import SecuritySettings, ServerSettings, SourceSettings, Text, WriteBackSettings
from agent.config.store_settings import StoreSettings
from agent.config.table import Positive, Span, Table, TagName
from agent.config.tag_settings import MAIN_SOURCE, TagSettings
from agent.config.values import Duration, Encoding, Name, Zone
from agent.core.expression import Expression

MOST_SIGNALS = 1024

Pattern = Annotated[dict[TagName, int | bool], Field(min_length=1)]
Quantity = Literal["position", "flow", "inlet", "outlet", "drop"]
Principle = Literal["inlet-outlet-flow", "inlet-flow-drop", "position-inlet-outlet", "position-inlet-drop"]
_PLAIN_TAG = TagSettings()
_OPERATOR = re.compile(r"""[<>=!&|'"]|\b(?:and|or|not|if)\b|\b(?:bit|abs|min|max)\(""")
"""Without one of these, a text is a tag's name, which may well hold blanks, brackets and dashes."""


class MonitoringSettings(Table):
    textfile: Text | None = None
    every: Annotated[Duration, Field(ge=1, le=3600)] = 10.0


class HistorySettings(Table):
    time_column: str | None = None
    timezone: Zone = "UTC"
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    time_unit: Literal["s", "ms", "us", "ns", "min", "h", "d", "excel"] | None = None
    period: Annotated[Duration, Field(gt=0)] | None = None
    encoding: Encoding | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    tag_column: str | None = None
    value_column: str | None = None
    good_quality: str | None = None
    gap: Annotated[Duration, Field(gt=0)] | None = None


class TotalsSettings(Table):
    contract_hour: Annotated[int, Field(ge=0, le=23)] = 0
    timezone: Zone | None = None


class MachineSettings(Table):
    signals: Annotated[list[TagName], Field(min_length=1, max_length=MOST_SIGNALS)]
    analog: Annotated[list[TagName], Field(max_length=64)] = []
    groups: dict[str, Annotated[list[TagName], Field(min_length=1)]] = {}
    waits: list[Pattern] = []
    timed: list[Pattern] = []
    settle: Duration | None = None
    margin: Annotated[float, Field(gt=0, le=100)] = 1.0
    learn_until: Annotated[float, Field(ge=0, lt=1)] = 0.001
    max_agents: Annotated[int, Field(ge=2, le=100_000)] = 10_000
    automatic: Annotated[str, Field(min_length=1)] | None = None
    recipe: TagName | None = None
    outputs: list[TagName] = []
    stopped_after: Annotated[Duration, Field(gt=0)] | None = None

    @property
    def mode_test(self) -> Expression | None:
        """`automatic` as an expression. Raises ValueError if it is meant as one, and is wrong."""
        text = self.automatic
        if text is None:
            return None
        is_name = text in self.signals or not _OPERATOR.search(text)
        return Expression(repr(text) if is_name else text)

    @property
    def tags(self) -> list[str]:
        """Every tag that the machine reads, once."""
        try:
            mode_tags = test.tags if (test := self.mode_test) else []
        except ValueError:  # the rules report it
            mode_tags = []
        return list(dict.fromkeys([*self.signals, *self.analog, *mode_tags, *filter(None, [self.recipe])]))


class RegulatorSettings(Table):
    position: TagName
    flow: TagName
    inlet: TagName
    outlet: TagName
    fluid: Literal["gas", "liquid"] = "gas"
    baseline: Annotated[Duration, Field(gt=0)] = 90 * 86400.0
    steady: Duration = 300.0
    limit: Positive | None = None
    twin: str | None = None
    twin_limit: Positive = 2.5
    method: Literal["curve", "cells"] = "curve"

    temperature: TagName | None = None
    command: TagName | None = None
    actuator_fault: TagName | None = None
    tracking_limit: Positive | None = None
    tracking_delay: Duration = 30.0
    setpoint: TagName | None = None
    controlled: Literal["flow", "outlet"] = "flow"
    manual: TagName | None = None
    stop: list[TagName] = []
    lines: list[TagName] = []

    lag: Duration = 0.1
    min_flow: Positive | None = None
    min_drop: Positive | None = None
    search: Principle = "inlet-outlet-flow"
    tolerances: dict[Quantity, Positive] = {}
    ranges: dict[Quantity, Span] = {}
    max_cells: Annotated[int, Field(ge=10, le=1_000_000)] = 50_000

    @property
    def measurements(self) -> list[str]:
        return [self.position, self.flow, self.inlet, self.outlet, *filter(None, [self.temperature])]

    @property
    def tags(self) -> list[str]:
        optional = (self.command, self.actuator_fault, self.setpoint, self.manual)
        return [*self.measurements, *filter(None, optional), *self.stop, *self.lines]


class Settings(Table):
    source: SourceSettings | None = None
    sources: dict[Name, SourceSettings] = {}
    server: ServerSettings = ServerSettings()
    security: SecuritySettings = SecuritySettings()
    writeback: dict[Name, WriteBackSettings] = {}
    store: StoreSettings = StoreSettings()
    monitoring: MonitoringSettings = MonitoringSettings()
    history: HistorySettings = HistorySettings()
    totals: TotalsSettings = TotalsSettings()
    tags: dict[TagName, TagSettings] = {}
    states: dict[Name, StateSettings] = {}
    alarms: dict[TagName, AlarmSettings] = {}
    machines: dict[Name, MachineSettings] = {}
    regulators: dict[Name, RegulatorSettings] = {}

    def tag(self, name: str) -> TagSettings:
        return self.tags.get(name, _PLAIN_TAG)

    @property
    def all_sources(self) -> dict[str, SourceSettings]:
        return ({MAIN_SOURCE: self.source} if self.source else {}) | self.sources

    def source_name(self, given: str) -> str:
        """What names no source means [source], or else the only one under [sources]."""
        alone = given == MAIN_SOURCE and self.source is None and len(self.sources) == 1
        return next(iter(self.sources)) if alone else given

    def tags_by_source(self, names: Iterable[str]) -> dict[str, list[str]]:
        """Every source is there, also one that no tag is in."""
        own: dict[str, list[str]] = {name: [] for name in self.all_sources}
        for name in names:
            own[self.source_name(self.tag(name).source)].append(name)
        return own

    @property
    def discrete_tags(self) -> set[str]:
        """The tags that a machine takes as they come from the source."""
        signals = {name for machine in self.machines.values() for name in machine.signals}
        return {name for name in signals if self.tag(name).linearise is None}

    @property
    def recipe_tags(self) -> set[str]:
        """The tags that may hold text."""
        return {machine.recipe for machine in self.machines.values() if machine.recipe}
