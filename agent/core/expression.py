"""A small expression language over tags. Python's parser reads it; nothing is ever given to `eval`.

Truth is 1 and 0. An invalid input, which is NaN, or a result that is not finite makes the whole result invalid.
"""

import ast
import math
import operator
import warnings
from collections.abc import Callable, Sequence
from typing import Any

LONGEST_EXPRESSION = 1000
_DEEPEST = 50
_Term = Callable[[Sequence[float]], float]

_BINARY: dict[type, Callable[[float, float], float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_UNARY: dict[type, Callable[[float], float]] = {ast.USub: operator.neg, ast.UAdd: operator.pos, ast.Not: operator.not_}
# Each with the fewest and the most arguments that it takes.
_FUNCTIONS: dict[str, tuple[Callable[..., float], int, int]] = {
    "abs": (abs, 1, 1),
    "sqrt": (math.sqrt, 1, 1),
    "min": (min, 2, LONGEST_EXPRESSION),
    "max": (max, 2, LONGEST_EXPRESSION),
    "bit": (lambda word, number: int(word) >> int(number) & 1, 2, 2),
}
_CONSTANTS = {"true": 1.0, "false": 0.0}


class Expression:
    """Raises ValueError, in words for the user, if the text is not one."""

    def __init__(self, text: str) -> None:
        if len(text) > LONGEST_EXPRESSION:
            raise ValueError(f"the expression has {len(text):,} characters, and the limit is {LONGEST_EXPRESSION:,}")
        self.text = text
        self.tags: list[str] = []
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(text.replace("\n", " ").strip(), mode="eval")
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise ValueError(f"{text[:60]!r} is not an expression; write it like 'a > 5 and not b'") from None
        self._term = self._build(tree.body, 0)
        if not self.tags:
            raise ValueError(f"{text[:60]!r} uses no tag")

    def evaluate(self, values: Sequence[float]) -> float:
        """`values` are in the order of `tags`."""
        if any(map(math.isnan, values)):
            return math.nan
        try:
            result = float(self._term(values))
        except (ArithmeticError, ValueError):
            return math.nan
        return result if math.isfinite(result) else math.nan

    def _build(self, node: ast.expr, depth: int) -> _Term:
        if depth > _DEEPEST:
            raise ValueError(f"the expression is nested over {_DEEPEST} deep; split it into computed tags")

        def apply(function: Callable[..., Any], *operands: ast.expr) -> _Term:
            terms = [self._build(operand, depth + 1) for operand in operands]
            return lambda values: function(*(term(values) for term in terms))

        match node:
            case ast.Constant(int() | float() as number) if abs(number) < 1e300:
                return apply(lambda: float(number))
            case ast.Name(name) if name in _CONSTANTS:
                return apply(lambda: _CONSTANTS[name])
            case ast.BinOp(left, op, right) if type(op) in _BINARY:
                return apply(_BINARY[type(op)], left, right)
            case ast.UnaryOp(unary, operand) if type(unary) in _UNARY:
                return apply(_UNARY[type(unary)], operand)
            case ast.BoolOp(joiner, parts):
                combine = all if isinstance(joiner, ast.And) else any
                return apply(lambda *truths: combine(truths), *parts)
            case ast.Compare(left, ops, rest) if all(type(op) in _BINARY for op in ops):
                tests = [_BINARY[type(op)] for op in ops]
                return apply(lambda *sides: all(map(operator.call, tests, sides, sides[1:])), left, *rest)
            case ast.IfExp(test, body, orelse):
                # Only the chosen side is worked out, so that it can guard a division.
                condition, then, otherwise = (self._build(part, depth + 1) for part in (test, body, orelse))
                return lambda values: then(values) if condition(values) else otherwise(values)
            case ast.Call(ast.Name(name), arguments, []) if name in _FUNCTIONS:
                function, fewest, most = _FUNCTIONS[name]
                if not fewest <= len(arguments) <= most:
                    raise ValueError(f"{name} takes {fewest}{'' if fewest == most else ' or more'} arguments")
                return apply(function, *arguments)
        tag = _tag_name(node)
        if tag is None:
            raise ValueError(
                f"{ast.unparse(node)[:60]!r} is not allowed; use tags, numbers, + - * / % **, comparisons, "
                f"and, or, not, if-else and {', '.join(_FUNCTIONS)}"
            )
        if tag not in self.tags:
            self.tags.append(tag)
        return operator.itemgetter(self.tags.index(tag))


def _tag_name(node: ast.expr) -> str | None:
    """A tag is written as a name, with dots if it has them, or in quotes."""
    match node:
        case ast.Name(name) | ast.Constant(str() as name):
            return name or None
        case ast.Attribute(ast.Name() | ast.Attribute() as owner, member) if (prefix := _tag_name(owner)) is not None:
            return f"{prefix}.{member}"
    return None
