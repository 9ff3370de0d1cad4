"""The tags behind each of a regulator's findings, likeliest first."""

from agent.core.reports import Details
from agent.workpoint.settings import Quantity, RegulatorSettings


def naming(*tags: str | None) -> Details:
    """As part of an event's details."""
    return {"suspects": list(dict.fromkeys(filter(None, tags)))}


def of_deviation(settings: RegulatorSettings, watched: Quantity = "position") -> Details:
    """What is off comes first. A wrong reading of any other measurement would move the work point instead."""
    off = [settings.inlet, settings.outlet] if watched == "drop" else [getattr(settings, watched)]
    return naming(*off, *settings.measurements)


def of_wear(settings: RegulatorSettings, drifting_twin: RegulatorSettings | None) -> Details:
    """Two valves hardly wear alike, so then the transmitters that they share come first."""
    shared = [tag for tag in settings.measurements if drifting_twin and tag in drifting_twin.measurements]
    return naming(*shared, *settings.measurements)
