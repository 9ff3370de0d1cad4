"""An event filter's select and where clauses, as in Part 4."""

import operator
import re
from collections.abc import Callable, Sequence
from fnmatch import translate
from typing import Any

from asyncua import ua

from agent.ua.addressing import node_id
from agent.ua.server.model import Event, Node
from agent.ua.server.standard import StandardNodes
from agent.ua.wire import Codes, refusal

_MOST_FIELDS, _MOST_ELEMENTS, _MOST_OPERANDS, _LONGEST_PATTERN = 1000, 100, 2000, 500
_Op = ua.FilterOperator
_NOTHING = ua.Variant()
_LIKE_TOKEN = re.compile(r"\\.|\[[^\]]+\]|.", re.DOTALL)

Operand = Callable[[Event, list[Any]], Any]
"""Takes the results of the later elements too."""


def _like(text: str, pattern: str) -> bool:
    def as_glob(token: str) -> str:
        if token.startswith("[") and len(token) > 1:
            return token.replace("[^", "[!", 1)
        return {"%": "*", "_": "?"}.get(token) or (f"[{token[-1]}]" if token[-1] in "*?[" else token[-1])

    glob = "".join(map(as_glob, _LIKE_TOKEN.findall(pattern[:_LONGEST_PATTERN])))
    return re.match(translate(glob), text) is not None


# None is "unknown", as in SQL. With each operator, how many operands it takes.
_OPERATORS: dict[ua.FilterOperator, tuple[int | None, Callable[..., Any]]] = {
    _Op.Equals: (2, lambda one, other: None if one is None or other is None else one == other),
    _Op.IsNull: (1, lambda value: value is None),
    _Op.GreaterThan: (2, operator.gt),
    _Op.LessThan: (2, operator.lt),
    _Op.GreaterThanOrEqual: (2, operator.ge),
    _Op.LessThanOrEqual: (2, operator.le),
    _Op.Like: (2, _like),
    _Op.Not: (1, lambda value: None if value is None else not value),
    _Op.Between: (3, lambda value, low, high: low <= value <= high),
    _Op.InList: (None, lambda value, *choices: value in choices),
    _Op.And: (2, lambda one, other: False if False in (one, other) else one and other),
    _Op.Or: (2, lambda one, other: True if one or other else None if None in (one, other) else False),
    _Op.BitwiseAnd: (2, operator.and_),
    _Op.BitwiseOr: (2, operator.or_),
}


def _field(operand: ua.SimpleAttributeOperand) -> Callable[[Event], ua.Variant]:
    path = tuple(part for name in operand.BrowsePath for part in name.Name.split("/"))
    if not path and operand.AttributeId == ua.AttributeIds.NodeId:
        return lambda event: ua.Variant(Node(event.condition).id) if event.condition else _NOTHING

    def read(event: Event) -> ua.Variant:
        member = event.shape.fields.get(path) if operand.AttributeId == ua.AttributeIds.Value else None
        return member.variant(member.reading(event.view).value) if member else _NOTHING

    return read


def _plain(variant: ua.Variant) -> Any:
    return variant.Value.Text if isinstance(variant.Value, ua.LocalizedText) else variant.Value


class EventFilter:
    """Raises a status code error for a filter that it cannot apply."""

    def __init__(self, given: object, standard: StandardNodes) -> None:
        if not isinstance(given, ua.EventFilter) or not 0 < len(given.SelectClauses) <= _MOST_FIELDS:
            raise refusal(Codes.BadEventFilterInvalid)
        elements = given.WhereClause.Elements
        if len(elements) > _MOST_ELEMENTS or sum(len(each.FilterOperands) for each in elements) > _MOST_OPERANDS:
            raise refusal(Codes.BadEventFilterInvalid)
        self._standard = standard
        self._fields = [_field(each) for each in given.SelectClauses]
        self._elements = [self._element(each, range(at + 1, len(elements))) for at, each in enumerate(elements)]

    def select(self, event: Event) -> list[ua.Variant]:
        return [field(event) for field in self._fields]

    def passes(self, event: Event) -> bool:
        results: list[Any] = [None] * len(self._elements)
        for at in reversed(range(len(results))):
            try:
                results[at] = self._elements[at](event, results)
            except (TypeError, AttributeError):  # values that cannot be compared
                results[at] = None
        return not results or bool(results[0])

    def _element(self, element: ua.ContentFilterElement, later: range) -> Operand:
        operands = [_operand(each, later) for each in element.FilterOperands]
        if element.FilterOperator == _Op.OfType and len(operands) == 1:
            supertypes = self._standard.supertypes
            return lambda event, results: (
                operands[0](event, results) in supertypes(node_id(event.shape.type_definition, 0))
            )
        if element.FilterOperator not in _OPERATORS:
            raise refusal(Codes.BadMonitoredItemFilterUnsupported)
        count, function = _OPERATORS[element.FilterOperator]
        if not operands or count not in (None, len(operands)):
            raise refusal(Codes.BadEventFilterInvalid)
        return lambda event, results: function(*(operand(event, results) for operand in operands))


def _operand(given: object, later: Sequence[int]) -> Operand:
    if isinstance(given, ua.LiteralOperand):
        value = _plain(given.Value)
        return lambda *_: value
    if isinstance(given, ua.SimpleAttributeOperand):
        field = _field(given)
        return lambda event, _: _plain(field(event))
    if isinstance(given, ua.ElementOperand) and given.Index in later:
        return lambda _, results: results[given.Index]
    raise refusal(Codes.BadEventFilterInvalid)
