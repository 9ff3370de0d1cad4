"""Which alarms of a log can be in one flood."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from pathlib import Path

from agent.alarms.flood_areas import Area
from agent.config.load import load_settings, store_place
from agent.config.plan import pattern_of
from agent.config.settings import Settings
from agent.core.errors import InputError
from agent.engine import Engine
from agent.offline.alarm_logs import Gathered, label


def log_areas(gathered: Gathered, named: Sequence[str], patterns: Sequence[str]) -> list[Area]:
    """`named` is what was gathered. Each pattern makes an area, and the configurations place the other alarms."""
    names = {each.alarm for each in gathered.log.occurrences}
    areas = [Area.of(pattern, filter(pattern_of(pattern).match, names)) for pattern in patterns]
    for area in areas:
        if not area.alarms:
            raise InputError(f"--group {area.name!r} fits the name of no alarm in the log")
    names = names.difference(*(area.alarms for area in areas))

    configurations = [load_settings(Path(text)) for text in named if text.lower().endswith(".toml")]
    by_place = {store_place(settings): settings for settings in configurations}
    fallback = configurations[0] if configurations else Settings()
    if len(gathered.by_store) > 1:
        for place, log in gathered.by_store.items():
            prefix = f"{label(place)}: "
            own = {each.alarm.removeprefix(prefix): each.alarm for each in log.occurrences if each.alarm in names}
            names -= set(own.values())
            for area in _areas(by_place.get(place, Settings()), own):
                areas.append(
                    area._replace(name=prefix + area.name, alarms=frozenset(map(own.__getitem__, area.alarms)))
                )
    return [*areas, *_areas(fallback, names)]


def _areas(settings: Settings, names: Collection[str]) -> Iterator[Area]:
    """An alarm that the configuration does not have goes by the asset or tag that its name begins with."""
    engine = Engine.from_settings(settings)
    configured = {area.name: area for area in engine.floods.areas}
    owners: dict[str, set[str]] = defaultdict(set)
    for asset, own in settings.assets.items():
        for name in (asset, *own.tags, *filter(None, (settings.tag(tag).column for tag in own.tags))):
            owners[name].add(asset)
    foreign: dict[str, set[str]] = defaultdict(set)
    for name in names:
        if name not in engine.book.specs and not name.startswith("System."):
            for owner in _owners_of(name, owners):
                foreign[owner].add(name)
    for name in dict.fromkeys([*configured, *sorted(foreign)]):
        area = configured.get(name, Area.of(name, ()))
        yield area._replace(alarms=area.alarms.intersection(names) | foreign[name])


def _owners_of(name: str, owners: Mapping[str, set[str]]) -> set[str]:
    """The longest name wins. It must end where a word does, so that PT31 does not own PT312."""
    ends = (end for end in range(len(name), 0, -1) if not name[end : end + 1].isalnum())
    return next((owners[name[:end]] for end in ends if name[:end] in owners), {""})
