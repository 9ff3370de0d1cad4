"""Machines as readable rows. Signals are stored by name, and only those that are not 0."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields

from agent.core.series import Series
from agent.core.versions import Version
from agent.mas.adapter import downtime_rows, tables
from agent.mas.agents import Agent, Envelope, Exit, Fault, Level, Passage, Vector
from agent.mas.episode import Episode
from agent.mas.memory import GroupMemory, MachineMemory, Mode, SetAside
from agent.mas.recipes import Recipe, Times
from agent.mas.standstill import Stop
from agent.mas.survey_table import SurveyRow
from agent.mas.trend import StepPoint, StepTrend
from agent.store.codec import storable
from agent.store.rows import Packer, Part, Row, RowsOf

_EPISODE = Packer[Episode | None](Episode | None)
_CAUSES = Packer[tuple[Episode, ...]](tuple[Episode, ...])
_STOP = Packer[Stop | None](Stop | None)
_FAULT = Packer[Fault](Fault)
_SET_ASIDE = Packer[SetAside](SetAside)
_PASSAGES = Packer[tuple[Passage, ...]](tuple[Passage, ...])
_SERIES_FIELDS = [each.name for each in fields(Series)]
_PLAIN_FIELDS = ("resolution", "skew", "last_id", "learn_at_least")


def _named(signals: Sequence[str], vector: Vector) -> dict[str, int]:
    return {name: value for name, value in zip(signals, vector, strict=True) if value}


def _vector(signals: Sequence[str], named: Mapping[str, int]) -> Vector:
    return tuple(named.get(name, 0) for name in signals)


def parts(memory: MachineMemory) -> list[Part]:
    agents = {agent.id: (group.signals, agent) for group in memory.groups for agent in group.agents}
    recipes = {
        f"{number}/{value}": (group.signals, value, recipe)
        for number, group in enumerate(memory.groups)
        for value, recipe in group.recipes.items()
    }
    return [
        Part(tables.machines, {None: _machine_row(memory)}, dict),
        Part(tables.agents, agents, lambda item: _agent_row(*item), is_read_whole=True),
        Part(tables.survey_rows, dict(enumerate(memory.survey)), _survey_row),
        Part(tables.step_history, dict(enumerate(memory.step_history)), _step_row),
        Part(tables.recipes, recipes, lambda item: _recipe_row(*item)),
        Part(tables.set_aside, {each.number: each for each in memory.set_aside}, _set_aside_row),
        Part(tables.survey_baselines, {each.signals[0]: each for each in memory.baseline}, _baseline_row),
        Part(
            tables.machine_versions, {each.number: each for each in memory.versions}, _version_row, is_read_whole=True
        ),
        Part(tables.machine_days, memory.downtime.days if memory.downtime else {}, downtime_rows.day_row),
    ]


def _packed(memory: MachineMemory) -> Row:
    """A whole memory as one value: the rows that it would have in each table."""
    packed: dict[str, Sequence[Row]] = {}
    for part in parts(memory):
        keys = [column.name for column in part.table.primary_key][2:]
        rows = [dict.fromkeys(keys, key) | dict(part.to_row(item)) for key, item in part.items.items()]
        packed |= {part.table.name: rows} if rows else {}
    return packed


def _unpacked(packed: Row) -> MachineMemory:
    return load(packed[tables.machines.name][0], lambda table: packed.get(table.name, ()))


def _baseline_row(group: GroupMemory) -> Row:
    return {"content": _packed(MachineMemory(groups=(group,)))}


def _version_row(version: Version[MachineMemory]) -> Row:
    before = version.before and _packed(version.before)
    content = {"before": before, "unfinished": version.unfinished, "undone": version.undone}
    texts = {"user_name": storable(version.user), "change": storable(version.change)}
    return {"time": version.time, **texts, "content": content}


def _version(row: Row) -> Version[MachineMemory]:
    content = row["content"]
    before = content["before"] and _unpacked(content["before"])
    texts = (row["user_name"], row["change"])
    return Version(row["number"], row["time"], *texts, before, content["unfinished"], content["undone"])


def _set_aside_row(stretch: SetAside) -> Row:
    return {"time": stretch.start, "content": _SET_ASIDE.dump_python(stretch, mode="json")}


def _recipe_row(signals: tuple[str, ...], value: str, recipe: Recipe) -> Row:
    times = {
        number: {"exits": _exit_rows(signals, each.exits), "envelopes": _envelope_rows(each.envelopes)}
        for number, each in recipe.times.items()
    }
    trials = {number: _PASSAGES.dump_python(each, mode="json") for number, each in recipe.trials.items()}
    content = {"label": recipe.label, "last_used": recipe.last_used, "times": times, "trials": trials}
    return {"group_name": signals[0], "value": value, "content": content}


def _recipe(signals: tuple[str, ...], content: Row) -> Recipe:
    times = {
        int(number): Times(_exits(signals, each["exits"]), _envelopes(each["envelopes"]))
        for number, each in content["times"].items()
    }
    trials = {int(number): _PASSAGES.validate_python(each) for number, each in content["trials"].items()}
    return Recipe(content["label"], content["last_used"], times, trials)


def _series_row(series: Series) -> Row:
    return {name: getattr(series, name) for name in _SERIES_FIELDS}


def _exit_rows(signals: tuple[str, ...], exits: Mapping[Vector, Exit]) -> list[Row]:
    return [
        {
            "to": _named(signals, to),
            "dwell": _series_row(each.dwell),
            "span": _series_row(each.span),
            "bands": dict(each.bands),
        }
        for to, each in exits.items()
    ]


def _exits(signals: tuple[str, ...], rows: Iterable[Row]) -> dict[Vector, Exit]:
    return {
        _vector(signals, each["to"]): Exit(
            Series(**each["dwell"]), Series(**each["span"]), {int(band): n for band, n in each["bands"].items()}
        )
        for each in rows
    }


def _envelope_rows(envelopes: Mapping[str, Envelope]) -> Row:
    return {name: [_series_row(series) for series in each] for name, each in envelopes.items()}


def _envelopes(rows: Row) -> dict[str, Envelope]:
    return {name: Envelope(*(Series(**series) for series in each)) for name, each in rows.items()}


def _machine_row(memory: MachineMemory) -> Row:
    groups = [
        {
            "signals": group.signals,
            "trends": [
                {"agent": number, "to": _named(group.signals, to), **trend._asdict()}
                for (number, to), trend in group.trends.items()
            ],
            "recipe_signal": group.recipe_signal,
            "causes": _CAUSES.dump_python(group.causes, mode="json") if group.causes else [],
            "stop": group.stop and _STOP.dump_python(group.stop, mode="json"),
            "open_changes": group.open_changes,
            "new_steps": group.new_steps,
        }
        for group in memory.groups
    ]
    state = {name: getattr(memory, name) for name in (*_PLAIN_FIELDS, "analog", "surveyed")}
    state |= {name: getattr(memory, name) for name in ("mode_signal", "last_cause", "raised_at")}
    state |= {"groups": groups, "episode": memory.episode and _EPISODE.dump_python(memory.episode, mode="json")}
    if memory.downtime is not None:
        state["downtime"] = downtime_rows.head_row(memory.downtime)
    return {"mode": memory.mode.value, "state": state}


def _agent_row(signals: tuple[str, ...], agent: Agent) -> Row:
    extras = {
        "fault": agent.fault and agent.fault._asdict(),
        "pulses": sorted(agent.pulses),
        "entry_pulses": sorted(agent.entry_pulses),
        "envelopes": _envelope_rows(agent.envelopes),
        "leads": dict(agent.leads),
        "pulse_counts": dict(agent.pulse_counts),
        "longest_unfinished": agent.longest_unfinished,
        "visits_to_retime": agent.visits_to_retime,
    }
    return {
        "group_name": signals[0],
        "z": agent.z,
        "previous": _named(signals, agent.previous),
        "current": _named(signals, agent.current),
        "visits": agent.visits,
        "exits": _exit_rows(signals, agent.exits),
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
    for row in rows_of(tables.agents):
        by_group[row["group_name"]].append(row)
    recipe_rows = rows_of(tables.recipes)
    groups = []
    for group in state["groups"]:
        signals = tuple(group["signals"])
        trends = {
            (each["agent"], _vector(signals, each["to"])): StepTrend(*map(each.get, StepTrend._fields))
            for each in group["trends"]
        }
        groups.append(
            GroupMemory(
                signals,
                tuple(_agent(signals, row) for row in by_group[signals[0]]),
                trends,
                group.get("recipe_signal"),
                {
                    row["value"]: _recipe(signals, row["content"])
                    for row in recipe_rows
                    if row["group_name"] == signals[0]
                },
                _CAUSES.validate_python(causes) if (causes := group.get("causes")) else (),
                _STOP.validate_python(stop) if (stop := group.get("stop")) else None,
                group.get("open_changes", 0),
                tuple(group.get("new_steps", ())),
            )
        )
    survey = (
        SurveyRow(row["time"], row["signals"], {name: Level(*level) for name, level in row["levels"].items()})
        for row in rows_of(tables.survey_rows)
    )
    return MachineMemory(
        Mode(head["mode"]),
        **{name: state[name] for name in _PLAIN_FIELDS},
        analog=tuple(state["analog"]),
        groups=tuple(groups),
        surveyed=tuple(state["surveyed"]),
        survey=tuple(survey),
        episode=state["episode"] and _EPISODE.validate_python(state["episode"]),
        step_history=tuple(map(_step_point, rows_of(tables.step_history))),
        baseline=tuple(_unpacked(row["content"]).groups[0] for row in rows_of(tables.survey_baselines)),
        mode_signal=state.get("mode_signal") and tuple(state["mode_signal"]),
        last_cause=state.get("last_cause", 0),
        raised_at=state.get("raised_at"),
        set_aside=tuple(_SET_ASIDE.validate_python(row["content"]) for row in rows_of(tables.set_aside)),
        versions=tuple(map(_version, rows_of(tables.machine_versions))),
        downtime=state.get("downtime") and downtime_rows.load_downtime(state["downtime"], rows_of(tables.machine_days)),
    )


def _agent(signals: tuple[str, ...], row: Row) -> Agent:
    extras = row["extras"]
    fault = extras.get("fault")
    return Agent(
        row["number"],
        _vector(signals, row["previous"]),
        _vector(signals, row["current"]),
        row["visits"],
        _exits(signals, row["exits"]),
        extras.get("longest_unfinished", 0.0),
        frozenset(extras.get("pulses", ())),
        frozenset(extras.get("entry_pulses", ())),
        _envelopes(extras.get("envelopes", {})),
        extras.get("visits_to_retime", 0),
        fault and _FAULT.validate_python(fault),
        extras.get("leads", {}),
        extras.get("pulse_counts", {}),
    )
