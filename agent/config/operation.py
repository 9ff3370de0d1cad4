"""The keys `automatic` and `recipe`, which machines and processes share."""

import re
from abc import abstractmethod
from collections.abc import Iterator
from typing import Annotated

from pydantic import Field

from agent.config.problems import Problem
from agent.config.table import AssetSettings, TagName
from agent.core.expression import Expression

_OPERATOR = re.compile(r"""[<>=!&|'"]|\b(?:and|or|not|if)\b|\b(?:bit|abs|min|max)\(""")
"""Without one of these, a text is a tag's name, which may well hold blanks, brackets and dashes."""


class OperationSettings(AssetSettings):
    """An asset that may be run by hand, and may make several products."""

    automatic: Annotated[str, Field(min_length=1)] | None = None
    recipe: TagName | None = None

    @property
    def mode_test(self) -> Expression | None:
        """`automatic` as an expression. Raises ValueError if it is meant as one, and is wrong."""
        text = self.automatic
        if text is None:
            return None
        is_name = self._names_a_signal(text) or not _OPERATOR.search(text)
        return Expression(repr(text) if is_name else text)

    @property
    def mode_tags(self) -> list[str]:
        try:
            return test.tags if (test := self.mode_test) else []
        except ValueError:  # `operation_problems` reports it
            return []

    @property
    def text_tags(self) -> list[str]:
        return [self.recipe] if self.recipe else []

    def operation_problems(self) -> Iterator[Problem]:
        try:
            self.mode_test  # noqa: B018  reading it parses it
        except ValueError as error:
            yield ("automatic",), str(error)
        if self.recipe is not None and self.recipe == self.automatic:
            yield ("recipe",), f"{self.recipe} is `automatic` too; they need a tag each"

    @abstractmethod
    def _names_a_signal(self, text: str) -> bool: ...
