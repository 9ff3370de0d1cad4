"""Says what a machine that is being watched does not judge in full."""

from collections.abc import Iterator, Sequence

from agent.core.text import counted, listing
from agent.mas.groups import Groups
from agent.mas.modes import recipes_on_trial
from agent.mas.recipes import NO_RECIPE, TRIAL_VISITS


def reservations(groups: Groups, analog: Sequence[str]) -> Iterator[str]:
    unwatched = [name for each in groups if each.learning for name in each.signals]
    unwatched += [name for name in analog if name not in groups.analog_owners]
    if unwatched:
        yield f"Not watching {listing(unwatched)} yet"
    watched = [each for each in groups if not each.learning]
    if aside := [each.signals[at] for each in watched if len(each.signals) > 1 for at in sorted(each.causes.aside)]:
        yield f"Judging without {listing(aside)}"
    cycling = [each for each in watched if each.standstill.applies]
    if any(each.judge.changes_to_pick_up for each in cycling):
        yield "Picking up the cycle: until it is found, only a movement that does not end is told"
    for label, cycles in recipes_on_trial(cycling).items():
        yield (
            f"Learning the times of recipe {label}, {min(cycles, TRIAL_VISITS)} of {TRIAL_VISITS} cycles: "
            "only the order of steps and gross overruns are judged"
        )
    unknown = (each.recipes.signal for each in cycling if each.judge.model.recipe == NO_RECIPE)
    for signal in dict.fromkeys(filter(None, unknown)):
        yield f"{signal} has no usable value, so the times of all recipes are allowed"
    if any(each.judge.model.open_changes for each in cycling):
        yield "Steps that the program takes anew are being learned"
    if untimed := sum(each.population.being_timed for each in cycling if each.judge.model.recipe == NO_RECIPE):
        yield f"Still timing {counted(untimed, 'step')}, in which only gross overruns are judged"
