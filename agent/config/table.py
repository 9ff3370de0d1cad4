"""What all tables of the configuration share."""

from abc import abstractmethod
from collections.abc import Iterable
from typing import Annotated, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from agent.core.expression import Expression


def _check_expression(text: str) -> str:
    return Expression(text).text


def _check_span(span: list[float]) -> list[float]:
    if span[0] >= span[1]:
        raise ValueError("write the lower end first")
    return span


TagName = Annotated[str, StringConstraints(min_length=1, max_length=256)]
Positive = Annotated[float, Field(gt=0)]
Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Span = Annotated[Pair, AfterValidator(_check_span)]
ExpressionText = Annotated[str, AfterValidator(_check_expression)]


class Table(BaseModel):
    """One table of the configuration. It refuses unknown keys, and never changes."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    def require_keys(self, what: str, needed: set[str], allowed: set[str]) -> None:
        """For a table whose `kind` decides which keys it has."""
        if missing := needed - self.model_fields_set:
            raise ValueError(f"{what} needs {', '.join(sorted(missing))}")
        if extra := self.model_fields_set - needed - allowed - {"kind"}:
            raise ValueError(f"{what} takes no {', '.join(sorted(extra))}")


class AssetSettings(Table):
    """The table of one asset that learns, such as [machines.Gate]."""

    @property
    @abstractmethod
    def tags(self) -> list[str]:
        """Every tag that the asset reads."""

    @property
    def discrete_tags(self) -> list[str]:
        """Those of its tags whose values are categories."""
        return []

    @property
    def text_tags(self) -> list[str]:
        """Those of its tags that may hold text."""
        return []

    @property
    def patterns(self) -> list[str]:
        """Those that stand for further tags."""
        return []

    def with_matching(self, names: Iterable[str]) -> Self:
        """With the tags among these that its patterns fit."""
        return self
