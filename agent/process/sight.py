"""What a process does not judge and why, and the alarm for when that lasts."""

from agent.core.labels import label_of
from agent.core.reports import Finding
from agent.core.text import duration_text, listing
from agent.process.pacing import Pacer
from agent.process.supervisor import RECORDS_FOR_A_RECIPE, Supervisor

_LONG_IN_A_RARE_MODE = 500
_UNWATCHED_SECONDS, _UNWATCHED_RECORDS = 3600.0, 20


class Sight:
    """Says why a process's silence cannot be trusted, and raises `Unwatched`."""

    def __init__(self, alarm: str, supervisor: Supervisor, pacer: Pacer) -> None:
        self.unwatched = False
        self._alarm = alarm
        self._supervisor = supervisor
        self._pacer = pacer
        self._unjudged_seconds = 0.0

    @property
    def blind(self) -> str | None:
        supervisor, settings = self._supervisor, self._supervisor.settings
        if self._pacer.gap_reason is not None:
            return f"Not judging: {self._pacer.gap_reason}"
        if self._pacer.automatic is False:
            return f"In manual, since {settings.automatic} is false: nothing is learned or judged"
        if trouble := self._trouble():
            return trouble
        if supervisor.recorder is not None:
            seen, wanted = duration_text(supervisor.learned_seconds), duration_text(settings.learn_for)
            return f"Learning: {seen} seen, and watching starts after {wanted}"
        if supervisor.on_trial is not None:
            share = supervisor.trial_records.get(supervisor.on_trial, RECORDS_FOR_A_RECIPE) / RECORDS_FOR_A_RECIPE
            return f"Not judging: the recipe {label_of(supervisor.on_trial)} is new, and {share:.0%} learned"
        return None

    def review(self, now: float, elapsed: float) -> list[Finding]:
        """After each record that is not in manual. A signal that is bad half of the time counts as bad."""
        trouble = self._trouble()
        if not (trouble or self.unwatched or self._unjudged_seconds):
            return []
        patience = max(_UNWATCHED_SECONDS, _UNWATCHED_RECORDS * self._supervisor.period)
        step = elapsed if trouble else -elapsed * (10 if self.unwatched else 0.5)
        self._unjudged_seconds = min(max(self._unjudged_seconds + step, 0.0), patience)
        if trouble and not self.unwatched and self._unjudged_seconds >= patience:
            self.unwatched = True
            return [Finding(now, self._alarm, True, f"{trouble}, for {duration_text(patience)} or more.")]
        if not trouble and self.unwatched and not self._unjudged_seconds:
            self.unwatched = False
            return [Finding(now, self._alarm, False, "Every signal is judged again.")]
        return []

    def _trouble(self) -> str | None:
        """Why something is not judged that should be."""
        supervisor, settings = self._supervisor, self._supervisor.settings
        if self._pacer.automatic is None:
            return f"Not judging: bad quality or no value for the mode, {settings.automatic}"
        if supervisor.obstacle is not None:
            return f"Not judging: {supervisor.obstacle}"
        if supervisor.records_on_trial > 2 * RECORDS_FOR_A_RECIPE:
            return f"Not judging: {settings.recipe} keeps taking new values, and none stays long enough to learn"
        if missing := self._pacer.missing:
            return f"Not judging {listing(missing)}: bad quality or no value"
        if supervisor.watch is not None and (unlearned := supervisor.watch.model.unlearned):
            return f"Not judging {listing(unlearned)}: too little of it was learned, so learn again"
        if supervisor.watch is not None and supervisor.watch.judge.records_in_rare_mode > _LONG_IN_A_RARE_MODE:
            return "Finding only gross faults: this mode was seldom or never learned; if it is healthy, accept it"
        return None
