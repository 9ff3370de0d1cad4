"""Tells when a machine has learned enough. It is asked after every change, so it looks only at what is new."""

from collections.abc import Iterable
from operator import add, sub
from typing import NamedTuple

from agent.mas.agents import Agent
from agent.mas.ensemble import Ensemble

_FEW_NEW = 30
_SIGNALS_OF_A_CYCLE = 3
_WAIT_FOR_IDLE = 3
"""Learning takes this many times as long when half of the signals have never changed."""


class _Share(NamedTuple):
    """What one group adds to the machine's figures. All but the first count only a group that can still learn."""

    all_changes: int = 0
    changes: int = 0
    new: int = 0
    cycling_changes: int = 0
    settled_signals: int = 0
    moving_signals: int = 0
    idle_signals: int = 0


class Progress:
    """The sums over a machine's groups."""

    def __init__(self, ensembles: Iterable[Ensemble]) -> None:
        self.stale = set(ensembles)
        """The groups that may have changed since it last looked."""
        self._shares = dict.fromkeys(self.stale, _Share())
        self._sum = _Share()
        self._target = 0.0

    def is_enough(self, target: float, least_changes: int) -> bool:
        """Whether the chance that the next change is new is down to `target`, for most of the signals."""
        total = self._updated(target)
        if total.all_changes < least_changes or (1 + total.changes) * target < 1:
            return False
        if (1 + total.new) / (1 + total.changes) > target:
            return False
        # A busy heartbeat bit must not end learning for a machine that has hardly run. But guards and spare inputs
        # never change, and must not hold it up for ever beside a cycle that is well known.
        awaits_idle = total.cycling_changes * target < _WAIT_FOR_IDLE
        return 2 * total.settled_signals > total.moving_signals + awaits_idle * total.idle_signals

    def _updated(self, target: float) -> _Share:
        if target != self._target:
            self._target, self.stale = target, set(self._shares)
        while self.stale:
            ensemble = self.stale.pop()
            share = _share_of(ensemble, target)
            self._sum = _Share(*map(add, self._sum, map(sub, share, self._shares[ensemble])))
            self._shares[ensemble] = share
        return self._sum


def _share_of(ensemble: Ensemble, target: float) -> _Share:
    changes, signals = ensemble.population.changes, len(ensemble.signals)
    if not ensemble.learning or ensemble.population.hopeless:
        return _Share(changes)
    new = _new_situations(ensemble)
    is_settled = 1 + new <= 5 * target * (1 + changes)
    return _Share(
        changes,
        changes,
        new,
        cycling_changes=changes if is_settled and signals >= _SIGNALS_OF_A_CYCLE else 0,
        settled_signals=signals if is_settled else 0,
        moving_signals=signals if changes else 0,
        idle_signals=0 if changes else signals,
    )


def _new_situations(ensemble: Ensemble) -> int:
    """Those that were seen once, and are not two known changes that sampling has run together."""
    population, tolerances = ensemble.population, ensemble.tolerances
    if not 0 < population.seen_once <= _FEW_NEW:
        return population.seen_once
    brief = tolerances.settle + 1.01 * tolerances.resolution

    def is_run_together(agent: Agent) -> bool:
        ways = (each.exits.get(agent.current) for each in population.following(agent.previous))
        return any(way is not None and way.dwell.size > 1 and way.dwell.least <= brief for way in ways)

    return sum(each.visits == 1 and not each.fault and not is_run_together(each) for each in population.agents.values())
