"""The [alarms] and [states] tables. docs/alarms.md describes each key."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, TypeAdapter, ValidationError, model_validator

from agent.config.table import ExpressionText, Pair, Span, Table, TagName
from agent.config.values import Duration, Name

LONGEST_WINDOW = 1000
LONGEST_M_OF_N = 16

_NAME: TypeAdapter[str] = TypeAdapter(Name)

Lasting = Annotated[Duration, Field(gt=0)]
Priority = Literal["low", "medium", "high", "critical"]
Preset = Literal["flow", "level", "pressure", "temperature"]


def _check_flood(given: object) -> object:
    if isinstance(given, str) and given.lower() in ("true", "false"):
        raise ValueError(f"write {given.lower()} without quotes; a text is the name of an area")
    try:
        return given if isinstance(given, bool) else _NAME.validate_python(given)
    except ValidationError:
        raise ValueError("must be true, false, or the name of an area, which is printable and has no dot") from None


class FilterSettings(Table):
    kind: Literal["mean", "weighted", "exponential", "variance", "lag"]
    window: Annotated[int, Field(ge=1, le=LONGEST_WINDOW)] = 1
    alpha: Annotated[float, Field(ge=0.001, le=1)] | None = None
    lag: Lasting = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        by_alpha = self.kind == "exponential" and self.alpha is not None
        self.require_keys(
            f"the {self.kind} filter", {"lag" if self.kind == "lag" else "alpha" if by_alpha else "window"}, set()
        )
        if self.kind == "variance" and self.window < 2:
            raise ValueError("a variance needs a window of at least 2")
        return self


class TimerSettings(Table):
    kind: Literal["reset", "penalty", "m-of-n", "zones"]
    n: Annotated[int, Field(ge=1, le=10_000)]
    m: Annotated[int, Field(ge=1)] = 1
    penalty: Annotated[int, Field(ge=0)] = 1
    above: Span | None = None
    below: Pair | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        extras = {"reset": set(), "penalty": {"penalty"}, "m-of-n": {"m"}, "zones": {"above", "below"}}
        self.require_keys(f"the {self.kind} timer", {"n"} | extras[self.kind], set())
        if self.kind == "m-of-n" and not self.m <= self.n <= LONGEST_M_OF_N:
            raise ValueError(f"m-of-n needs m <= n <= {LONGEST_M_OF_N}")
        if self.below is not None and self.below[0] <= self.below[1]:
            raise ValueError("write `below` with the threshold next to the limit first, as in [0.5, 0]")
        return self


class Smoothing(Table):
    """What keeps a limit from chattering."""

    deadband: Annotated[float, Field(ge=0)] | None = None
    preset: Preset | None = None
    filter: FilterSettings | None = None
    timer: TimerSettings | None = None
    scan: Annotated[Duration, Field(ge=0.01)] | None = None
    on_delay: Duration | None = None
    off_delay: Duration | None = None


class Limits(Table):
    high: float | None = None
    low: float | None = None


class AlarmSettings(Smoothing, Limits):
    tag: TagName | None = None
    when: ExpressionText | None = None
    equals: float | bool | None = None
    reference: TagName | None = None
    rate: Lasting | None = None
    frozen: Lasting | None = None
    range: Span | None = None

    state: str | None = None
    limits: dict[str, Limits] = {}
    suppress_in: list[str] = []
    enable: ExpressionText | None = None
    parent: str | None = None
    first_out: str | None = None
    auto_shelve: Lasting | None = None
    flood: Annotated[bool | str, BeforeValidator(_check_flood)] = True
    flood_gap: Annotated[Duration, Field(gt=0, le=86400)] | None = None
    latch: bool = False
    confirm: bool = False
    priority: Priority | None = None
    advice: Annotated[str, StringConstraints(max_length=2000)] | None = None


class StateSettings(Table):
    names: Annotated[list[TagName], Field(min_length=2, max_length=64)] = ["stopped", "starting", "running"]
    tag: TagName | None = None
    when: dict[str, ExpressionText] = {}
    confirm: bool = False
