"""Reports when enabling conditions and plant states suppress alarms by design."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from agent.config.plan import Policy
from agent.core.batch import Batch
from agent.core.detector import Detector
from agent.core.reports import Report, Suppression


class Gates(Detector):
    """A condition that is invalid suppresses nothing: in doubt, the alarm is live."""

    def __init__(self, policies: Mapping[str, Policy]) -> None:
        gated: dict[str, list[tuple[str, str]]] = defaultdict(list)
        for alarm, policy in policies.items():
            for cause, tag in policy.gates.items():
                gated[tag].append((alarm, cause))
        self.tags = tuple(gated)
        self._gated = list(gated.values())
        self._shut: dict[int, bool] = {}

    def feed(self, batch: Batch) -> list[Report]:
        reports: list[Report] = []
        for time, samples in batch.instants():
            for slot, value in sorted(dict(samples).items()):
                shut = not math.isnan(value) and not value
                if self._shut.get(slot) != shut:
                    self._shut[slot] = shut
                    reports += (Suppression(time, alarm, cause, shut) for alarm, cause in self._gated[slot])
        return reports

    def gap(self, now: float, reason: str) -> None:
        self._shut = {}

    def needs(self) -> Mapping[str, Sequence[str]]:
        return {f"the condition {tag}": [tag] for tag in self.tags}
