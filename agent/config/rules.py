"""Mistakes that no single value shows. Each rule yields (key, problem)."""

from collections import Counter
from collections.abc import Iterable, Iterator
from difflib import get_close_matches

from agent.config.plan import Plan
from agent.config.settings import MachineSettings, RegulatorSettings, Settings
from agent.config.tag_settings import ENTERED_SOURCES, MAIN_SOURCE
from agent.config.units import to_absolute_bar, to_kelvin
from agent.config.values import parse_node

Problem = tuple[tuple[str | int, ...], str]


def suggestion(word: str, choices: Iterable[str]) -> str:
    folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), folded, n=1)
    return f"; did you mean {folded[close[0]]!r}?" if close else ""


def inconsistencies(settings: Settings) -> Iterator[Problem]:
    for name, machine in settings.machines.items():
        yield from ((("machines", name, *key), problem) for key, problem in _machine(machine))
    for name, regulator in settings.regulators.items():
        yield from ((("regulators", name, *key), problem) for key, problem in _regulator(name, regulator, settings))
    for name in settings.sources.keys() & {*ENTERED_SOURCES, *([MAIN_SOURCE] if settings.source else [])}:
        yield ("sources", name), f'source = "{name}" means something else already; choose another name'
    known = [MAIN_SOURCE, *ENTERED_SOURCES, *settings.sources]
    for name, tag in settings.tags.items():
        if tag.source not in known:
            hint = suggestion(tag.source, known) or f"; write one of {', '.join(known)}"
            yield ("tags", name, "source"), f"there is no [sources.{tag.source}]{hint}"


def source_key(settings: Settings, name: str) -> tuple[str, ...]:
    return ("sources", name) if name in settings.sources else ("source",)


def missing_for_live_use(plan: Plan) -> Iterator[Problem]:
    settings, used = plan.settings, plan.source_tags
    sources = settings.all_sources
    if not sources:
        yield ("source",), 'missing; the daemon needs [source] with url = "opc.tcp://..."'
    yield from _write_back(settings, used)
    if any(settings.server.url in source.urls for source in sources.values()):
        yield ("server", "url"), "this is the PLC's address too; give the daemon's own server another port"
    if sources and settings.source_name(MAIN_SOURCE) not in sources:
        for name in used:
            if settings.tag(name).source == MAIN_SOURCE:
                yield ("tags", name), f'does not say which source it is in; add source = "{next(iter(sources))}"'
    unused = settings.tags.keys() - {*used, *plan.computed}
    for name in used:
        if settings.tag(name).node is None:
            hint = suggestion(name, unused)
            yield ("tags", name), f'has no node to subscribe to; add {name} = {{ node = "ns=2;s=..." }} to [tags]{hint}'


def _write_back(settings: Settings, used: Iterable[str]) -> Iterator[Problem]:
    sources = settings.all_sources

    def url_of(given: str) -> str | None:
        source = sources.get(settings.source_name(given))
        return source.url if source else None

    tags = {name: settings.tag(name) for name in used}
    inputs = {(url_of(tag.source), parse_node(tag.node)): name for name, tag in tags.items() if tag.node}
    for name, source in sources.items():
        if source.heartbeat is not None:
            inputs[source.url, parse_node(source.heartbeat)] = ".".join([*source_key(settings, name), "heartbeat"])
    taken = set()
    for name, table in settings.writeback.items():
        key, url = ("writeback", name), table.url or url_of(table.source or MAIN_SOURCE)
        if table.url and table.source:
            yield (*key, "source"), "give either `url` or `source`"
        if url is None and sources:
            yield (*key, "source"), f"say where it writes: one of {', '.join(sources)}, or a `url`"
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
        "outputs": machine.outputs,
    }
    try:
        machine.mode_test  # noqa: B018  reading it parses it
    except ValueError as error:
        yield ("automatic",), str(error)
    if machine.recipe in machine.analog:
        yield ("recipe",), f"{machine.recipe} is under `analog` too; a recipe is a whole number or a text"
    if machine.recipe is not None and machine.recipe == machine.automatic:
        yield ("recipe",), f"{machine.recipe} is `automatic` too; they need a tag each"
    if set(machine.signals) <= {machine.recipe, machine.automatic}:
        yield ("signals",), "`automatic` and `recipe` are no part of the cycle; list the signals that are"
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
