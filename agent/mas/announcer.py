"""Turns what the ensembles notice into the machine's three alarms, one episode at a time."""

from collections.abc import Iterable
from dataclasses import replace

from agent.core.reports import AlarmKind, AlarmSpec, Details, Finding, Notice, Report
from agent.core.text import counted, duration_text, listing
from agent.mas.agents import Anomaly, Passage
from agent.mas.ensemble import Ensemble
from agent.mas.episode import Episode
from agent.mas.recorder import TIMELINE, Recorder

_MOST_UPDATES = 8
"""Further findings announced for each group of an episode, before only every hundredth is."""


class Announcer:
    def __init__(self, machine: str, recorder: Recorder) -> None:
        self._recorder = recorder
        self.abnormal = AlarmSpec(
            f"{machine}.Abnormal",
            700,
            "The machine has left its learned cycle",
            "Look at the signals that the message names; mend the machine, or teach the episode as normal or a fault",
        )
        self.slowing = AlarmSpec(
            f"{machine}.Slowing",
            200,
            "A step takes longer and longer",
            "Plan maintenance for the step that the message names",
            AlarmKind.MAINTENANCE,
        )
        self.unlearnable = AlarmSpec(
            f"{machine}.Unlearnable",
            500,
            "Some signals never repeat, and are not watched",
            "Correct the machine's list of signals, then relearn it",
            AlarmKind.SYSTEM,
        )
        self.episode: Episode | None = None
        self.slowing_text = ""
        self._machine = machine
        self._reports: list[Report] = []
        self._updates: dict[tuple[str, ...], int] = {}

    @property
    def in_episode(self) -> bool:
        return self.episode is not None and self.episode.active

    def take(self) -> list[Report]:
        reports, self._reports = self._reports, []
        return reports

    def notice(self, now: float, message: str) -> None:
        self._reports.append(Notice(now, self._machine, message))

    def anomaly(self, anomaly: Anomaly) -> None:
        if self.episode is None or not self.episode.active:
            self.episode, self._updates = Episode(anomaly, groups=frozenset([anomaly.group])), {}
            details = {**anomaly.details, TIMELINE: self._recorder.lead_up(anomaly.group)}
            self._find(anomaly.time, self.abnormal, True, anomaly.message, details)
            return
        self.episode = self.episode.with_finding(anomaly)
        count = self._updates[anomaly.group] = self._updates.get(anomaly.group, 0) + 1
        if count <= _MOST_UPDATES or count % 100 == 0 or "fault" in anomaly.details:
            message = f"{self.episode.cause.message}. Then (finding {self.episode.findings}): {anomaly.message}"
            self._find(anomaly.time, self.abnormal, True, message, anomaly.details)

    def strange_passage(self, ensemble: Ensemble, passage: Passage) -> None:
        if self.episode is not None and ensemble.recovery.disturbed:
            self.episode = self.episode.with_passage(ensemble.signals, passage)

    def end_episode(self, now: float, why: str) -> None:
        details: Details = {}
        if self.episode is not None:
            details = {"findings": self.episode.findings, "cause": self.episode.cause.message}
            details = {**details, TIMELINE: self._recorder.aftermath()}
            self.episode = replace(self.episode, active=False)
        self._find(now, self.abnormal, False, why, details)

    def review_trends(self, now: float, ensembles: Iterable[Ensemble], *, announce: bool = True) -> None:
        steps = []
        for ensemble in ensembles:
            ensemble.trends.changed = False
            for (number, after), trend in ensemble.trends.steps.items():
                agent = ensemble.population.agents.get(number)
                if trend.slowing and agent is not None and after in agent.exits:
                    step = ensemble.explain.step(agent.previous, agent.current, after)
                    steps.append((trend.seconds / agent.exits[after].dwell.mean, step, trend.seconds))
        if not steps:
            self.slowing_text = ""
            self._find(now, self.slowing, False, "Every step is back at its learned pace", {})
            return
        ratio, step, seconds = max(steps)
        self.slowing_text = (
            f"The step {step} now takes {duration_text(seconds)}, {ratio - 1:.0%} longer than the "
            f"{duration_text(seconds / ratio)} learned"
        )
        if len(steps) > 1:
            self.slowing_text += f"; {counted(len(steps) - 1, 'other step')} slowed too"
        if announce:
            self._find(now, self.slowing, True, self.slowing_text, {"ratio": round(ratio, 4), "steps": len(steps)})

    def review_hopeless(self, now: float, ensembles: Iterable[Ensemble]) -> None:
        populations = [each.population for each in ensembles if each.population.hopeless]
        if not populations:
            self._find(now, self.unlearnable, False, "Every signal can be learned", {})
            return
        noisy = [name for each in populations for name in each.noisy_signals() or each.signals]
        unwatched = [name for each in populations for name in each.signals]
        cause = "max_agents is reached" if any(each.full for each in populations) else "the situations do not repeat"
        message = (
            f"Not watching {listing(unwatched)}: {cause}. Most new situations come from {listing(noisy)}; "
            "take counters and measurements out of `signals`, or name `groups`"
        )
        self._find(now, self.unlearnable, True, message, {"signals": noisy})

    def _find(self, now: float, alarm: AlarmSpec, present: bool, message: str, details: Details) -> None:
        self._reports.append(Finding(now, alarm.name, present, message, details))
