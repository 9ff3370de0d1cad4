import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from agent.cli.arguments import AsJson, ConfigPath, require_known
from agent.cli.output import print_json, print_table, remark
from agent.config.load import load_settings, store_place
from agent.core.text import duration_range_text, duration_text

if TYPE_CHECKING:
    from agent.mas.agents import Agent
    from agent.mas.ensemble import Ensemble


def agents(
    config: ConfigPath,
    machine: Annotated[str | None, typer.Argument(help="Only this machine.")] = None,
    as_json: AsJson = False,
) -> None:
    """List the agents in the store, or export them with --json. It works while the daemon runs."""
    settings = load_settings(config)
    if machine is not None:
        require_known(machine, settings.machines, "machine", config)

    from agent.engine import Engine
    from agent.mas.machine import Machine
    from agent.store.store import read_snapshot

    engine = Engine.from_settings(settings)
    engine.restore(read_snapshot(store_place(settings)))
    listed = [
        (name, ensemble, agent)
        for name, asset in engine.assets.items()
        if isinstance(asset, Machine) and machine in (None, name)
        for ensemble in asset.groups
        for agent in ensemble.population.agents.values()
    ]
    if not listed:
        remark("no agents are learned yet")
    elif as_json:
        for name, ensemble, agent in listed:
            print_json({"machine": name, **_exported(ensemble, agent)})
    else:
        rows = [(name, agent.id, agent.visits, *_described(ensemble, agent)) for name, ensemble, agent in listed]
        print_table(("machine", "agent", "visits", "lasts", "limit", "situation", "entered by"), rows)


def _described(ensemble: "Ensemble", agent: "Agent") -> Iterator[str]:
    dwells = [each.dwell for each in agent.exits.values()]
    yield duration_range_text(min(each.least for each in dwells), max(each.most for each in dwells)) if dwells else "-"
    if agent.fault is not None:
        yield f"fault {agent.fault.name} ({agent.fault.symptom})"
    else:
        timing = ensemble.timetable.of(agent)
        yield "retiming" if agent.visits_to_retime else "wait" if timing.is_wait else duration_text(timing.overall.high)
    yield ensemble.explain.state(agent.current)
    yield ensemble.explain.change(agent.previous, agent.current) or "start"


def _exported(ensemble: "Ensemble", agent: "Agent") -> dict[str, Any]:
    def named(vector: tuple[int, ...]) -> dict[str, int]:
        return dict(zip(ensemble.signals, vector, strict=True))

    limit = math.inf if agent.fault else ensemble.timetable.of(agent).overall.high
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
