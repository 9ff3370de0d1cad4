"""Mistakes that no single value shows. Each rule yields (key, problem)."""

from collections import Counter
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from agent.config.plan import Plan
from agent.config.settings import MachineSettings, RegulatorSettings, Settings
from agent.config.units import to_absolute_bar, to_kelvin
from agent.config.values import parse_node

Problem = tuple[tuple[str | int, ...], str]
SQLITE_PREFIX = "sqlite:///"


def suggestion(word: str, choices: Iterable[str]) -> str:
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def inconsistencies(settings: Settings) -> Iterator[Problem]:
    for name, machine in settings.machines.items():
        yield from ((("machines", name, *key), problem) for key, problem in _machine(machine))
    for name, regulator in settings.regulators.items():
        yield from ((("regulators", name, *key), problem) for key, problem in _regulator(name, regulator, settings))
    path = settings.store.url.removeprefix(SQLITE_PREFIX)
    if path == settings.store.url or path in ("", ":memory:"):
        yield ("store", "url"), 'the store is an SQLite file; write it like "sqlite:///plantwatch.db"'


def missing_for_live_use(plan: Plan) -> Iterator[Problem]:
    settings, used = plan.settings, plan.source_tags
    if settings.source is None:
        yield ("source",), 'missing; the daemon needs [source] with url = "opc.tcp://..."'
    yield from _write_back(settings, used)
    if settings.source and settings.source.url == settings.server.url:
        yield ("server", "url"), "this is the PLC's address too; give the daemon's own server another port"
    unused = settings.tags.keys() - {*used, *plan.computed}
    for name in used:
        if settings.tag(name).node is None:
            hint = suggestion(name, unused)
            yield ("tags", name), f'has no node to subscribe to; add {name} = {{ node = "ns=2;s=..." }} to [tags]{hint}'


def _write_back(settings: Settings, used: Iterable[str]) -> Iterator[Problem]:
    source = settings.source.url if settings.source else None
    inputs = {(source, parse_node(node)): name for name in used if (node := settings.tag(name).node)}
    taken = set()
    for name, table in settings.writeback.items():
        key, url = ("writeback", name), table.url or source
        if not table.written_nodes:
            yield key, "it writes nothing; give it `nodes` or a `heartbeat`"
        if table.url is None and (given := table.model_fields_set & {"security", "sign_only"}):
            yield (*key, min(given)), "without a `url` of its own, it goes by the source's"
        if url == settings.server.url:
            yield (*key, "url"), "this is the daemon's own server"
        for node in table.written_nodes:
            place = (url, parse_node(node))
            if place in inputs:
                yield key, f"{node} is the tag {inputs[place]}, which the daemon watches; write to a node of its own"
            elif place in taken:
                yield key, f"{node} would be written twice; each value needs a node of its own"
            taken.add(place)


def repeated(names: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(names).items() if count > 1]


def _machine(machine: MachineSettings) -> Iterator[Problem]:
    for name in repeated([*machine.signals, *machine.analog]):
        yield ("signals",), f"{name} is listed twice; keep one"
    grouped = [name for group in machine.groups.values() for name in group]
    for name in repeated(grouped):
        yield ("groups",), f"{name} is listed twice; a signal belongs to one group"
    mentions = {
        "groups": grouped,
        "waits": [name for pattern in machine.waits for name in pattern],
        "timed": [name for pattern in machine.timed for name in pattern],
    }
    for key, names in mentions.items():
        for name in names:
            if name not in machine.signals:
                yield (key,), f"{name} is not among the machine's signals{suggestion(name, machine.signals)}"


def _regulator(name: str, regulator: RegulatorSettings, settings: Settings) -> Iterator[Problem]:
    if name in settings.machines:
        yield (), "a machine has this name too, and their alarms would be mixed up; rename one"
    for tag in repeated(regulator.measurements):
        yield (), f"{tag} is given for two different measurements"
    converters = {"inlet": to_absolute_bar, "outlet": to_absolute_bar, "temperature": to_kelvin}
    for key, convert in converters.items():
        try:
            convert(settings.tag(getattr(regulator, key) or "").unit)
        except ValueError as error:
            yield (key,), str(error)
    twin = regulator.twin
    if twin is None:
        return
    others = settings.regulators.keys() - {name}
    if twin not in others:
        yield ("twin",), f"there is no other regulator named {twin!r}{suggestion(twin, others)}"
    elif settings.regulators[twin].twin not in (None, name) or any(settings.regulators[o].twin == twin for o in others):
        yield ("twin",), f"{twin} is paired with another regulator; twins come in pairs"
    elif settings.regulators[twin].position == regulator.position:
        yield ("twin",), f"{twin} has the same position tag; each valve needs its own"
