"""Machines as readable rows. Signals are stored by name, and only those that are not 0."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from pydantic import TypeAdapter

from agent.core.series import Series
from agent.mas.agents import Agent, Envelope, Exit, Fault, Level, Symptom, Vector
from agent.mas.episode import Episode
from agent.mas.memory import GroupMemory, MachineMemory, Mode
from agent.mas.survey import SurveyRow
from agent.mas.trend import StepPoint, StepTrend
from agent.store import schema
from agent.store.rows import Part, Row, RowsOf

_EPISODE: TypeAdapter[Episode | None] = TypeAdapter(Episode | None)
_PLAIN_FIELDS = ("resolution", "skew", "last_id", "learn_at_least")


def _named(signals: Sequence[str], vector: Vector) -> dict[str, int]:
    return {name: value for name, value in zip(signals, vector, strict=True) if value}


def _vector(signals: Sequence[str], named: Mapping[str, int]) -> Vector:
    return tuple(named.get(name, 0) for name in signals)


def parts(memory: MachineMemory) -> list[Part]:
    agents = {agent.id: (group.signals, agent) for group in memory.groups for agent in group.agents}
    return [
        Part(schema.machines, {None: _machine_row(memory)}, dict),
        Part(schema.agents, agents, lambda item: _agent_row(*item)),
        Part(schema.survey_rows, dict(enumerate(memory.survey)), _survey_row),
        Part(schema.step_history, dict(enumerate(memory.step_history)), _step_row),
    ]


def _machine_row(memory: MachineMemory) -> Row:
    groups = [
        {
            "signals": group.signals,
            "trends": [
                {"agent": number, "to": _named(group.signals, to), **trend._asdict()}
                for (number, to), trend in group.trends.items()
            ],
        }
        for group in memory.groups
    ]
    state = {name: getattr(memory, name) for name in (*_PLAIN_FIELDS, "analog", "surveyed")}
    state |= {"groups": groups, "episode": _EPISODE.dump_python(memory.episode, mode="json")}
    return {"mode": memory.mode.value, "state": state}


def _agent_row(signals: tuple[str, ...], agent: Agent) -> Row:
    exits = [
        {"to": _named(signals, to), "dwell": asdict(each.dwell), "span": asdict(each.span), "bands": dict(each.bands)}
        for to, each in agent.exits.items()
    ]
    extras = {
        "fault": agent.fault and agent.fault._asdict(),
        "pulses": sorted(agent.pulses),
        "entry_pulses": sorted(agent.entry_pulses),
        "envelopes": {name: [asdict(series) for series in each] for name, each in agent.envelopes.items()},
        "longest_unfinished": agent.longest_unfinished,
        "visits_to_retime": agent.visits_to_retime,
    }
    return {
        "group_name": signals[0],
        "z": agent.z,
        "previous": _named(signals, agent.previous),
        "current": _named(signals, agent.current),
        "visits": agent.visits,
        "exits": exits,
        "extras": {name: value for name, value in extras.items() if value},
    }


def _survey_row(row: SurveyRow) -> Row:
    return {"time": row.time, "signals": row.values, "levels": row.levels}


def _step_row(point: StepPoint) -> Row:
    steps = [{"agent": number, "to": to, "seconds": seconds} for (number, to), seconds in point.seconds.items()]
    return {"time": point.time, "steps": steps}


def _step_point(row: Row) -> StepPoint:
    return StepPoint(row["time"], {(each["agent"], tuple(each["to"])): each["seconds"] for each in row["steps"]})


def load(head: Row, rows_of: RowsOf) -> MachineMemory:
    state = head["state"]
    by_group = defaultdict(list)
    for row in rows_of(schema.agents):
        by_group[row["group_name"]].append(row)
    groups = []
    for group in state["groups"]:
        signals = tuple(group["signals"])
        trends = {
            (each["agent"], _vector(signals, each["to"])): StepTrend(*map(each.get, StepTrend._fields))
            for each in group["trends"]
        }
        groups.append(GroupMemory(signals, tuple(_agent(signals, row) for row in by_group[signals[0]]), trends))
    survey = (
        SurveyRow(row["time"], row["signals"], {name: Level(*level) for name, level in row["levels"].items()})
        for row in rows_of(schema.survey_rows)
    )
    return MachineMemory(
        Mode(head["mode"]),
        **{name: state[name] for name in _PLAIN_FIELDS},
        analog=tuple(state["analog"]),
        groups=tuple(groups),
        surveyed=tuple(state["surveyed"]),
        survey=tuple(survey),
        episode=_EPISODE.validate_python(state["episode"]),
        step_history=tuple(map(_step_point, rows_of(schema.step_history))),
    )


def _agent(signals: tuple[str, ...], row: Row) -> Agent:
    extras = row["extras"]
    fault = extras.get("fault")
    exits = {
        _vector(signals, each["to"]): Exit(
            Series(**each["dwell"]), Series(**each["span"]), {int(band): n for band, n in each["bands"].items()}
        )
        for each in row["exits"]
    }
    return Agent(
        row["number"],
        _vector(signals, row["previous"]),
        _vector(signals, row["current"]),
        row["visits"],
        exits,
        extras.get("longest_unfinished", 0.0),
        frozenset(extras.get("pulses", ())),
        frozenset(extras.get("entry_pulses", ())),
        {name: Envelope(*(Series(**series) for series in each)) for name, each in extras.get("envelopes", {}).items()},
        extras.get("visits_to_retime", 0),
        fault and Fault(fault["name"], Symptom(fault["symptom"]), tuple(fault["signals"])),
    )
