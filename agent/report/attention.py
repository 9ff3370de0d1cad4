"""What the reader should look at first."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from agent.alarms.flood_book import FloodSummary
from agent.core.detector import Asset
from agent.core.reports import AlarmSpec, Life
from agent.core.text import counted, duration_text, listing
from agent.coverage import wording
from agent.coverage.results import Coverage
from agent.engine import Engine
from agent.kinds import kind_of
from agent.kinds.kind import Concern
from agent.report.digest import Digest
from agent.report.local_time import UTC_TIME, LocalTime
from agent.tuning.metrics import Metrics

COVERAGE = ".coverage"
"""What a concern is about. No asset can have this name."""
_MOST_SPOTS = 3
_HIDDEN = (Life.SHELVED, Life.OUT_OF_SERVICE)
_LEVELS = ("act", "blind", "watch")


def when(time: float, local: LocalTime = UTC_TIME) -> str:
    return local.wall_clock(time).isoformat(" ", timespec="seconds")


def attention(
    engine: Engine,
    assets: Sequence[Asset],
    digest: Digest,
    metrics: Metrics,
    left_out: Collection[str],
    local: LocalTime = UTC_TIME,
    coverage: Coverage | None = None,
) -> list[Concern]:
    book = engine.book
    own: list[Concern] = []
    for asset in assets:
        if kind := kind_of(asset.family):
            own += kind.concerns(asset, engine.now, book.active)

    concerns = list(_active_alarms(engine, local))
    if left_out:
        concerns.append(Concern("blind", "Not judged", f"No file has the columns of {listing(list(left_out), 12)}."))
    concerns += (each for each in own if each.level == "blind")
    if hidden := [f"{name} ({state.life})" for name, state in book.states.items() if state.life in _HIDDEN]:
        concerns.append(Concern("blind", f"{counted(len(hidden), 'alarm')} hidden", listing(hidden, 12)))
    if coverage is not None and (spots := coverage.blind_spots):
        text = "; ".join(wording.title(spot) for spot in spots[:_MOST_SPOTS]) + "; and more" * (
            len(spots) > _MOST_SPOTS
        )
        concerns.append(Concern("blind", counted(len(spots), "blind spot"), f"{text}.", about=COVERAGE))
    concerns += _past_alarms(engine, {asset.name for asset in assets}, digest, local)
    concerns += (each for each in own if each.level != "blind")
    concerns += _missed_targets(metrics, local)
    return sorted(concerns, key=lambda concern: _LEVELS.index(concern.level))


def _active_alarms(engine: Engine, local: LocalTime) -> Iterator[Concern]:
    """The most severe first. A flood stands for its members, unless only one of them is still active."""
    book = engine.book
    single = set(book.active)
    ranked: list[tuple[int, str, Concern]] = []
    for summary in engine.floods.summaries():
        active = [name for name in summary.members if name in single]
        if len(active) > 1:
            single.difference_update(active)
            ranked.append((-summary.severity, summary.first, _flood(engine, summary, active, local)))
    for name in single:
        state = book.states[name]
        spec = book.specs[name]
        since = f" since {when(state.switched, local)}" if state.switched else ""
        title = f"{name} is active{since}"
        concern = Concern("act" if _is_fault(spec, engine) else "watch", title, state.message, spec.advice, spec.source)
        ranked.append((-spec.severity, name, concern))
    return (concern for *_, concern in sorted(ranked))


def _flood(engine: Engine, summary: FloodSummary, active: Sequence[str], local: LocalTime) -> Concern:
    is_fault = any(_is_fault(engine.book.specs[name], engine) for name in active)
    title = f"A flood that began with {summary.first} is active since {when(summary.flood.began, local)}"
    text = f"{summary.state.message}. Active: {listing(active, 20)}."
    area = engine.floods.lines[summary.flood.line].name
    return Concern("act" if is_fault else "watch", title, text, summary.advice, area)


def _is_fault(spec: AlarmSpec, engine: Engine) -> bool:
    asset = engine.assets.get(spec.source)
    kind = kind_of(asset.family) if asset else None
    return kind is None or all(each.is_fault for each in kind.alarms if spec.name == f"{spec.source}.{each.suffix}")


def _past_alarms(engine: Engine, assets: Collection[str], digest: Digest, local: LocalTime) -> Iterator[Concern]:
    """Those of the assets, and the daemon's own. Limit alarms are left to the metrics."""
    seconds: defaultdict[str, float] = defaultdict(float)
    for each in digest.log.occurrences:
        if each.end is not None:
            seconds[each.alarm] += each.end - each.start
    for name, count in digest.counts.most_common():
        spec = engine.book.specs.get(name)
        is_own = name.startswith("System.")
        if name in engine.book.active or spec is None or not (is_own or spec.source in assets):
            continue
        last = digest.last_raise[name]
        title = f"{name} was raised {counted(count, 'time')}, for {duration_text(seconds[name])} in all"
        text = f"Last at {when(last.time, local)}: {last.message}"
        yield Concern("blind" if is_own else "watch", title, text, spec.advice, spec.source)


def _missed_targets(metrics: Metrics, local: LocalTime) -> Iterator[Concern]:
    verdicts = metrics.verdicts(lambda time: when(time, local))
    missed = [f"{each.metric} {each.value}" for each in verdicts if each.met is False]
    if missed and metrics.count:
        worst = metrics.worst[0]
        title = f"The alarm system misses {counted(len(missed), 'target')}"
        advice = f"Begin with {worst.alarm}, which is {worst.share:.0%} of all alarms. {worst.mend}"
        yield Concern("watch", title, "; ".join(missed), advice, "alarms")
