import math

from agent.core.detector import Asset, Detector
from agent.core.reports import AlarmSpec, Finding, Notice, Output, OutputSpec
from agent.core.stream import Action


class Tank(Asset, Detector):
    """Learns the highest healthy level."""

    family = "Tanks"
    actions = (Action.RELEARN,)
    output_specs = (OutputSpec("Highest", float, "The highest healthy level"),)

    def __init__(self, name, settings):
        self.name = name
        self.assets = (self,)
        self.tags = settings.tags
        self.alarms = (AlarmSpec(f"{name}.Overfull", 700, "It is fuller than it ever was"),)
        self.highest = None
        self._margin = settings.margin
        self._learning = False
        self._overfull = False
        self._unseen = "no data yet"

    @property
    def blind(self):
        return "nothing is learned" if self.highest is None else self._unseen

    def feed(self, batch):
        findings = []
        for time, level in zip(batch.time.tolist(), batch.usable_values().tolist(), strict=True):
            self._unseen = "bad quality" if math.isnan(level) else None
            if self._learning and not self._unseen:
                self.highest = level if self.highest is None else max(self.highest, level)
            elif not self.blind and (level > self.highest + self._margin) != self._overfull:
                self._overfull = not self._overfull
                findings.append(Finding(time, self.alarms[0].name, self._overfull, f"The level is {level:g}"))
        return findings

    def gap(self, now, reason):
        self._unseen = reason

    def lesson(self, now, begins):
        self._learning = begins
        return []

    def command(self, now, command):
        self.highest = None
        return [Notice(now, self.name, "the highest level is forgotten")]

    def outputs(self, now):
        return {"Highest": Output(self.highest)}

    def snapshot(self, now):
        return (self.highest,)

    def restore(self, snapshot, now, *, standing):
        (self.highest,) = snapshot
        return []
