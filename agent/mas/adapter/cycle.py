"""Lays a learned cycle out as a diagram: the usual round from top to bottom, and what branches off beside it."""

from collections import Counter, defaultdict
from dataclasses import dataclass
from typing import NamedTuple

from agent.core.text import duration_text, shared_prefix
from agent.mas.agents import Vector
from agent.mas.ensemble import Ensemble

MOST_BOXES = 28
BOX_WIDTH, BOX_HEIGHT = 250, 42
_ROW, _COLUMN, _MARGIN, _LANE = 80, 400, 12, 12
_LONGEST_TEXT = 34


class Box(NamedTuple):
    """One situation of the cycle, as it is drawn."""

    x: float
    y: float
    text: str
    whole_text: str
    time: str
    kind: str
    """usual, wait, slowing or rare."""


class Arrow(NamedTuple):
    """One change from a situation to the next, as it is drawn."""

    path: str
    whole_text: str
    text: str
    x: float
    y: float
    usual: bool


@dataclass(frozen=True, slots=True)
class Diagram:
    """The boxes and arrows of one group's cycle."""

    width: float
    height: float
    boxes: list[Box]
    arrows: list[Arrow]
    left_out: int


def _short(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def _usual_round(moves: Counter[tuple[Vector, Vector]], rest: Counter[Vector]) -> list[Vector]:
    """The loop that following the commonest exits leads into, from where the machine spends most time."""
    following: dict[Vector, Vector] = {}
    for (source, target), _ in moves.most_common():
        following.setdefault(source, target)
    path: list[Vector] = []
    state = moves.most_common(1)[0][0][0]
    while state not in path and len(path) < MOST_BOXES:
        path.append(state)
        state = following.get(state, path[0])
    loop = path[path.index(state) :] if state in path else path
    first = loop.index(max(loop, key=rest.__getitem__))
    return loop[first:] + loop[:first]


def draw_cycle(ensemble: Ensemble) -> Diagram | None:
    moves: Counter[tuple[Vector, Vector]] = Counter()
    visits: Counter[Vector] = Counter()
    seconds: Counter[Vector] = Counter()
    kinds: dict[Vector, set[str]] = defaultdict(set)
    for agent in ensemble.population.agents.values():
        for to, way in agent.exits.items() if agent.fault is None else ():
            moves[agent.current, to] += way.dwell.size
            visits[agent.current] += way.dwell.size
            seconds[agent.current] += round(1000 * way.dwell.size * way.dwell.mean)
            trend = ensemble.trends.steps.get((agent.id, to))
            kinds[agent.current].add(
                "slowing" if trend and trend.slowing else "wait" if ensemble.timetable.of(agent).is_wait else "usual"
            )
    if not moves:
        return None
    loop = _usual_round(moves, seconds)
    places = {state: (0, row) for row, state in enumerate(loop)}
    while len(places) < MOST_BOXES and (
        branch := next((pair for pair, _ in moves.most_common() if pair[0] in places and pair[1] not in places), None)
    ):
        row = places[branch[0]][1] + (places[branch[0]][0] > 0)
        places[branch[1]] = next((1, at) for at in range(row, row + MOST_BOXES) if (1, at) not in places.values())

    prefix = shared_prefix(ensemble.signals)
    shown = [pair for pair, _ in moves.most_common() if pair[0] in places and pair[1] in places]
    lanes = [
        [
            pair
            for pair in shown
            if places[pair[0]][0] == places[pair[1]][0] == column and places[pair[1]][1] != places[pair[0]][1] + 1
        ]
        for column in (0, 1)
    ]
    left = _MARGIN + _LANE * (len(lanes[0]) + 1)
    corners = {state: (left + _COLUMN * column, _MARGIN + _ROW * row) for state, (column, row) in places.items()}
    boxes = []
    for state, (x, y) in corners.items():
        text = ensemble.explain.state(state).replace(prefix, "")
        kind = (
            "slowing"
            if "slowing" in kinds[state]
            else "wait"
            if kinds[state] == {"wait"}
            else "usual"
            if state in loop
            else "rare"
        )
        mean = duration_text(seconds[state] / 1000 / visits[state]) if visits[state] else "never left"
        time = {"wait": f"waits; {mean} on average", "slowing": f"{mean}, and slowing"}.get(kind, mean)
        boxes.append(Box(x, y, _short(text.replace(" on", ""), _LONGEST_TEXT), text, time, kind))
    arrows = []
    for pair in shown:
        text = ensemble.explain.change(*pair).replace(prefix, "")
        lane = next((own.index(pair) + 1 for own in lanes if pair in own), 0)
        usual = pair[0] in loop and pair[1] == loop[(loop.index(pair[0]) + 1) % len(loop)]
        arrows.append(
            _arrow(
                corners[pair[0]],
                corners[pair[1]],
                lane,
                places[pair[0]][0],
                f"{text} ({moves[pair]:,} times)",
                text,
                usual,
            )
        )
    width = max(x for x, _ in corners.values()) + BOX_WIDTH + _LANE * len(lanes[1]) + 110
    return Diagram(
        width,
        max(y for _, y in corners.values()) + BOX_HEIGHT + _MARGIN,
        boxes,
        arrows,
        len(visits.keys() - places.keys()),
    )


def _arrow(
    start: tuple[float, float], end: tuple[float, float], lane: int, column: int, whole: str, text: str, usual: bool
) -> Arrow:
    (x, y), (to_x, to_y), middle = start, end, BOX_HEIGHT / 2
    if x != to_x:
        edge, to_edge, shift = (x + BOX_WIDTH, to_x, -6) if x < to_x else (x, to_x + BOX_WIDTH, 6)
        bend = (edge + to_edge) / 2
        path = (
            f"M{edge},{y + middle + shift} C{bend},{y + middle + shift} {bend},{to_y + middle + shift} "
            f"{to_edge},{to_y + middle + shift}"
        )
        return Arrow(path, whole, _short(text, 22) if y == to_y and x < to_x else "", edge + 6, y + middle - 11, usual)
    if lane:
        edge = x + BOX_WIDTH * column
        out = edge + (1 if column else -1) * _LANE * (lane + 1)
        return Arrow(f"M{edge},{y + middle + 6} H{out} V{to_y + middle - 6} H{edge}", whole, "", 0, 0, usual)
    return Arrow(
        f"M{x + 24},{y + BOX_HEIGHT} V{to_y}", whole, _short(text, 40), x + 34, (y + BOX_HEIGHT + to_y) / 2 + 4, usual
    )
