"""The published formulas: each agent's alpha, and their Sugeno aggregate S.

Every weight is at least 1, so one wrong signal puts an agent's alpha at 1 or less, under the recognition
threshold. Only agents that hold exactly these signals can take part in S, and a hash finds those.
"""

from typing import NamedTuple

from agent.mas.agents import Symptom, Vector
from agent.mas.population import Population
from agent.mas.timing import Window

X_MIN, X_MAX = 0.1, 100.0
ALPHA_MAX, ALPHA_MIN = 1 / X_MIN, 1 / X_MAX
RECOGNITION = 2.0
NORMAL_ABOVE, ABNORMAL_BELOW = 0.75, 0.5


class Verdict(NamedTuple):
    s: float
    alpha: float
    """The highest alpha of any agent."""

    def abnormal(self, was_abnormal: bool) -> bool:
        return self.s < ABNORMAL_BELOW or (was_abnormal and self.s <= NORMAL_ABOVE)


def alpha_of(distance: float) -> float:
    return 1 / min(max(distance, X_MIN), X_MAX)


def time_distance(window: Window, seconds: float) -> float:
    """0 inside the learned range, and scaled so that recognition ends exactly at the window's limits."""
    if seconds > window.most:
        return (seconds - window.most) / max(window.high - window.most, 1e-9) / RECOGNITION
    if seconds < window.least and window.low > 0:
        return (window.least - seconds) / max(window.least - window.low, 1e-9) / RECOGNITION
    return 0.0


def judge(population: Population, previous: Vector, current: Vector, lateness: float = 0.0) -> Verdict:
    """Judge a situation. `lateness` is the time distance of the normal agent that holds these signals."""
    votes: list[tuple[float, int]] = []
    if population.normal(previous, current) is not None:
        votes.append((alpha_of(lateness), 1))
    if population.faults:
        # A fault agent for an overrun holds the times at which the normal one has stopped recognising.
        symptoms = [Symptom.UNKNOWN, Symptom.OVERRUN] if alpha_of(lateness) < RECOGNITION else [Symptom.UNKNOWN]
        votes += ((ALPHA_MAX, 0) for symptom in symptoms for _ in population.faults_at(previous, current, symptom))
    if not votes:
        nearest = population.nearest(previous, current)
        return Verdict(0.0, alpha_of(nearest[1]) if nearest else ALPHA_MIN)
    recognising = [(alpha, z) for alpha, z in votes if alpha >= RECOGNITION]
    total = sum(alpha for alpha, _ in recognising)
    s = sum(alpha * z for alpha, z in recognising) / total if recognising else 0.0
    return Verdict(s, max(alpha for alpha, _ in votes))
