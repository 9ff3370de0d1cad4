"""What `plantwatch agents` lists of a machine besides its agents."""

from collections.abc import Callable, Iterator, Sequence

from agent.cli.output import print_json, print_table, remark
from agent.config.nearest import nearest_hint
from agent.core.text import iso_time, listing, printable
from agent.mas.machine import Machine
from agent.mas.recipes import NO_RECIPE
from agent.mas.views import View

Rows = Iterator[dict[str, object]]


def versions(machine: Machine) -> Rows:
    for each in machine.knowledge.versions.listed:
        undo = "undone" if each.undone else "possible" if each.before else "-"
        yield {
            "version": each.number,
            "time": iso_time(each.time),
            "user": each.user,
            "undo": undo,
            "change": each.change,
        }


def set_aside(machine: Machine) -> Rows:
    for each in machine.knowledge.set_aside:
        yield {"number": each.number, "from": iso_time(each.start), "to": iso_time(each.end), "why": each.message}


def causes(machine: Machine) -> Rows:
    for cause in machine.knowledge.announcer.standing:
        episode = cause.episode
        yield {"number": episode.number, "since": iso_time(episode.cause.time), "cause": episode.shown.message}


def show(rows_of: Callable[[Machine], Rows], machines: Sequence[Machine], as_json: bool) -> None:
    rows = [{"machine": machine.name, **row} for machine in machines for row in rows_of(machine)]
    if not rows:
        remark("there are none")
    elif as_json:
        for row in rows:
            print_json(row)
    else:
        print_table(list(rows[0]), [[printable(str(cell)) for cell in row.values()] for row in rows])


def views(machine: Machine, label: str | None) -> Iterator[View]:
    """Each group with the times of the recipe of this label; with none, of all recipes together."""
    for ensemble in machine.groups:
        keys = [key for key, recipe in ensemble.recipes.recipes.items() if key and recipe.label == label]
        yield from map(ensemble.judge.model.view_of, [NO_RECIPE] if label is None else keys)


def recipe_labels(machines: Sequence[Machine]) -> list[str]:
    return list(dict.fromkeys(label for machine in machines for label in machine.recipe_labels))


def no_such_recipe(label: str, machines: Sequence[Machine]) -> str:
    labels = recipe_labels(machines)
    hint = nearest_hint(label, labels) or f"; the recipes are: {listing(labels, 12) or 'none'}"
    return f"no times are kept for a recipe {label[:80]!r}{hint}"
