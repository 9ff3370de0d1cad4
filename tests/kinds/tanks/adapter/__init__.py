from agent.core.stream import Action
from agent.kinds.kind import Concern, Kind, LearnedAlarm, WatchColumn, WatchTable

from ..settings import TankSettings


class Tanks(Kind):
    """Joins tanks to the rest of the product."""

    noun = "tank"
    table = "tanks"
    family = "Tanks"
    description = "Tanks whose highest level is learned"
    settings = TankSettings
    alarms = (LearnedAlarm("Overfull", mend="Mend the inlet valve."),)
    watch = WatchTable([WatchColumn("Highest level", "Highest", "{:.1f}")])
    start_afresh = Action.RELEARN

    def problems(self, name, own, settings):
        if own.margin < 0:
            yield ("margin",), "a margin under 0 would alarm on healthy levels"

    def detectors(self, settings):
        from ..tank import Tank

        return [Tank(name, own) for name, own in self.configured(settings).items()]

    def layout(self):
        from .rows import LAYOUT

        return LAYOUT

    def unit(self, own, output, settings):
        return settings.tag(own.level).unit or ""

    def learning_summary(self, asset):
        return [f"{asset.name}: the highest healthy level is {asset.highest:g}"]

    def section(self, asset, context):
        return {"Highest": asset.highest, "Overflows": context.digest.counts[f"{asset.name}.Overfull"]}

    def concerns(self, asset, now, active):
        if asset.highest is None:
            yield Concern("blind", f"{asset.name} is not watched yet", "Nothing is learned.", about=asset.name)


KIND = Tanks()
