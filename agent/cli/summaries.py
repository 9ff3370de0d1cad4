"""What an engineer needs to know of a machine or a regulator after `learn` or `replay`."""

from collections.abc import Iterator

from agent.core.detector import Asset
from agent.core.text import counted, duration_text, iso_time, listing
from agent.mas.groups import novelty
from agent.mas.machine import Machine
from agent.mas.standstill import usual_and_limit
from agent.workpoint.regulator import Regulator

_DOUBTFUL_NOVELTY = 0.005


def learned(asset: Asset) -> Iterator[str]:
    if isinstance(asset, Regulator):
        yield from judged(asset)
    if not isinstance(asset, Machine):
        return
    outputs = asset.outputs(0.0)
    chance = novelty(asset.groups)
    yield f"{asset.name}: {outputs['Mode'].value}; the chance that a healthy change is new is {chance:.2%}"
    idle = [each.signals[0] for each in asset.groups if len(each.signals) == 1 and not each.population.changes]
    for ensemble in asset.groups:
        agents = ensemble.population.agents.values()
        if ensemble.signals[0] in idle:
            continue
        yield f"  {counted(len(agents), 'agent')} for {listing(ensemble.signals, 16)}"
        waits = [each for each in agents if each.visits > 2 and each.exits and ensemble.timetable.of(each).is_wait]
        if states := list(dict.fromkeys(f"[{ensemble.explain.state(agent.current)}]" for agent in waits)):
            yield f"    waits, which never overrun: {listing(states, 4)}"
            if ensemble.standstill.applies:
                usual = max(waits, key=lambda each: each.visits)
                limit = (
                    ensemble.standstill.given_limit
                    or usual_and_limit(list(ensemble.population.holding(usual.current)))[1]
                )
                yield f"    Stopped is raised when its usual wait has lasted: {duration_text(limit)}"
        if recipes := [each for key, each in ensemble.recipes.recipes.items() if key and ensemble.standstill.applies]:
            labels = [each.label + ("" if each.is_learned else " (too few cycles yet)") for each in recipes]
            yield f"    times are kept apart for {ensemble.recipes.signal} = {listing(labels, 8)}"
    if idle:
        yield f"  never changed, so any change will alarm: {listing(idle)}"
    if stretches := asset.knowledge.newly_set_aside:
        yield f"  set aside as faults, and not learned: {counted(len(stretches), 'cycle')}"
        yield from (f"    {each.number}  {iso_time(each.start)}  {each.message}" for each in stretches)
        yield "  if one is normal, use `plantwatch teach ... accept NUMBER`; if all are, learn with --keep-all"
    if chance > _DOUBTFUL_NOVELTY:
        yield "  that chance is high: learn from more history, or expect to accept some alarms as normal"


def judged(regulator: Regulator) -> Iterator[str]:
    """The counts of judged records are those since the baseline began; the reasons are this run's."""
    values = {name: output.value for name, output in regulator.outputs(0.0).items()}
    drift = "" if values["Drift"] is None else f"; drift {values['Drift']:+.2f}%"
    yield (
        f"{regulator.name}: the curve has judged {values['Judged']:,} records ({values['Events']:,} off); "
        f"{values['WorkPointCount']:,} cells have judged {values['CellsJudged']:,} ({values['CellEvents']:,} off)"
        f"{drift}"
    )
    if values["BaselineProgress"] != 1 and regulator.settings.method == "curve":
        yield f"  {values['Explanation']}"
    for reason, count in regulator.passed_over.most_common():
        if count:
            yield f"  {counted(count, 'record')} not judged: {reason}"


def counted_up(asset: Asset, now: float) -> str:
    values = {name: output.value for name, output in asset.outputs(now).items() if output.value is not None}
    return f"{asset.name}, at the end: {', '.join(f'{name} {value:.8g}' for name, value in values.items())}"
