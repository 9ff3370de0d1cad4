import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.arguments import AsJson, ConfigPath, require_known
from agent.cli.output import print_json, print_table, remark
from agent.config.load import load_settings, store_place
from agent.core.errors import InputError
from agent.core.text import duration_range_text, duration_text, listing
from agent.mas.settings import MachineSettings

if TYPE_CHECKING:
    from agent.mas.agents import Agent
    from agent.mas.views import View


def agents(
    config: ConfigPath,
    machine: Annotated[str | None, typer.Argument(help="Only this machine.")] = None,
    as_json: AsJson = False,
    versions: Annotated[bool, typer.Option("--versions", help="List who changed what, instead.")] = False,
    set_aside: Annotated[bool, typer.Option("--set-aside", help="List the cycles that learning left out.")] = False,
    causes: Annotated[bool, typer.Option("--causes", help="List the causes that stand, with their numbers.")] = False,
    recipe: Annotated[str | None, typer.Option(help="Show the times and limits of this recipe.")] = None,
) -> None:
    """List the agents in the store, or export them with --json. It works while the daemon runs."""
    if versions + set_aside + causes + (recipe is not None) > 1:
        raise InputError("give only one of --versions, --set-aside, --causes and --recipe")
    settings = load_settings(config)
    if machine is not None:
        require_known(machine, settings.all_of(MachineSettings), "machine", config)

    from agent.cli import machine_lists
    from agent.engine import Engine
    from agent.mas.machine import Machine
    from agent.store.store import read_snapshot

    engine = Engine.from_settings(settings)
    engine.restore(read_snapshot(store_place(settings)))
    machines = [each for each in engine.assets.values() if isinstance(each, Machine) and machine in (None, each.name)]
    if versions or set_aside or causes:
        chosen = machine_lists.versions if versions else machine_lists.set_aside if set_aside else machine_lists.causes
        machine_lists.show(chosen, machines, as_json)
        return
    views = [(each.name, view) for each in machines for view in machine_lists.views(each, recipe)]
    if recipe is not None and not views:
        raise InputError(machine_lists.no_such_recipe(recipe, machines))
    if recipe is None and len(labels := machine_lists.recipe_labels(machines)) > 1:
        remark(f"these are the times of all recipes together; --recipe shows those of {listing(labels)}")
    listed = [(name, view, agent) for name, view in views for agent in view.population.agents.values()]
    if not listed:
        remark("no agents are learned yet")
    elif as_json:
        for name, view, agent in listed:
            print_json({"machine": name, **_exported(view, agent)})
    else:
        rows = [(name, agent.id, agent.visits, *_described(view, agent)) for name, view, agent in listed]
        print_table(("machine", "agent", "visits", "lasts", "limit", "situation", "entered by"), rows)


def _described(view: "View", agent: "Agent") -> Iterator[str]:
    dwells = [each.dwell for each in agent.exits.values()]
    yield duration_range_text(min(each.least for each in dwells), max(each.most for each in dwells)) if dwells else "-"
    if agent.fault is not None:
        yield f"fault {agent.fault.name} ({agent.fault.symptom})"
    else:
        timing = view.timetable.of(agent)
        yield "retiming" if agent.visits_to_retime else "wait" if timing.is_wait else duration_text(timing.overall.high)
    yield view.explain.state(agent.current)
    yield view.explain.change(agent.previous, agent.current) or "start"


def _exported(view: "View", agent: "Agent") -> dict[str, Any]:
    def named(vector: tuple[int, ...]) -> dict[str, int]:
        return dict(zip(view.population.signals, vector, strict=True))

    limit = math.inf if agent.fault else view.timetable.of(agent).overall.high
    return {
        "agent": agent.id,
        "z": agent.z,
        "fault": agent.fault and agent.fault._asdict(),
        "previous": named(agent.previous),
        "current": named(agent.current),
        "visits": agent.visits,
        "limit_seconds": None if math.isinf(limit) else limit,
        "exits": [{"to": named(to), "seconds": asdict(each.dwell)} for to, each in agent.exits.items()],
        "pulses": sorted(agent.pulses | agent.entry_pulses),
        "envelopes": {name: [each.troughs.least, each.peaks.most] for name, each in agent.envelopes.items()},
    }
