"""The life of a process's knowledge: it learns, watches, and takes up what it is taught."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from agent.core.backlog import Work, at_once
from agent.core.batch import Floats
from agent.core.labels import label_of
from agent.core.reports import Finding, Notice, Report
from agent.core.stream import LearningLabel
from agent.core.text import duration_text, listing
from agent.core.versions import Versions
from agent.process import learning
from agent.process.explain import Explainer
from agent.process.memory import Knowledge, ProcessMemory, Progress
from agent.process.recent import Recent, Row
from agent.process.record import Record, Recorder, step_for
from agent.process.settings import ProcessSettings
from agent.process.training import FEWEST_FOR_A_MODE, SETTLING, UnlearnableError
from agent.process.upset import UpsetTracker
from agent.process.watching import Watch

MOST_UNDOS = 5
RECORDS_FOR_A_RECIPE = FEWEST_FOR_A_MODE + SETTLING + 40
_TRY_AGAIN_AFTER = 100
_MOST_ON_TRIAL = 100


class Supervisor:
    """Gives each record of one process to its learning or to its watch."""

    def __init__(self, name: str, settings: ProcessSettings, explainer: Explainer) -> None:
        self.name = name
        self.settings = settings
        self.knowledge = Knowledge(Record(tuple(settings.learned_tags)))
        self.versions: Versions[Knowledge] = Versions(most_undos=MOST_UNDOS)
        self.tracker = UpsetTracker()
        self.recent = Recent(settings.learned_tags)
        self.recorder: Recorder | None = Recorder(self.knowledge.record)
        """There is one while it learns."""
        self.watch: Watch | None = None
        self.learned_seconds = 0.0
        self.lesson: LearningLabel | None = None
        self.obstacle: str | None = None
        """Why learning cannot end, or why this source cannot be judged."""
        self.on_trial: float | None = None
        """The recipe that is running, if it is still being learned."""
        self.trial_records: dict[float, int] = {}
        self.records_on_trial = 0
        """In a row, whatever the recipe."""
        self.reports: list[Report] = []
        """Those that the engine has not taken yet."""
        self._explainer = explainer
        self._source_period = 0.0
        self._wait = 0
        self._in_a_hole = False

    @property
    def period(self) -> float:
        """The seconds between two records."""
        if self.recorder is not None:
            return self.recorder.period or self._source_period
        return self.watch.model.period if self.watch else self._source_period

    def take_reports(self) -> list[Report]:
        reports, self.reports = self.reports, []
        return reports

    def notice(self, now: float, text: str) -> None:
        self.reports.append(Notice(now, self.name, text))

    def set_source_period(self, now: float, period: float) -> Work[None]:
        learned_period = self.knowledge.record.period or period
        step = step_for(learned_period, period)
        was = step_for(learned_period, self._source_period)
        self._source_period = period
        if self.recorder is None and step != was:
            yield from self._start_watch()
            if step > 1 and self.watch is not None:
                self.notice(
                    now,
                    f"this source has fewer rows than were learned, so it is judged every {duration_text(self.period)}",
                )

    @property
    def can_wait(self) -> bool:
        """Judging the next record can raise and clear nothing."""
        return self.watch is not None and not self.tracker.stands and self.watch.judge.is_far_from_an_upset

    def take(self, time: float, values: Floats, *, begins: bool, unsettled: bool) -> Work[None]:
        if self.recorder is not None:
            yield from self._learn(self.recorder, time, values, begins)
            return
        if self.watch is None:
            return
        trial, self.on_trial = self.on_trial, self.watch.new_recipe(values)
        self.records_on_trial = 0 if self.on_trial is None else self.records_on_trial + 1
        if self.on_trial is not None:
            row = Row(time, values, np.full(len(values), np.nan), begins, False)
            yield from self._learn_recipe(self.on_trial, row)
            return
        if begins or trial is not None:
            self.watch.judge.begin_again(unsettled=unsettled or trial is not None)
        reports = yield from self.watch.take(time, values, self.recent, begins=begins)
        self.reports += reports

    def start_learning(self, now: float, *, afresh: bool) -> None:
        if afresh:
            self.knowledge = Knowledge(Record(self.knowledge.record.names))
        if afresh or self.recorder is None:
            self.recorder = Recorder(self.knowledge.record)
        self.learned_seconds = 0.0
        self.watch = self.obstacle = self.on_trial = None
        self.end_upset(now, "Learning has begun")

    def fit_what_is_recorded(self) -> Knowledge:
        """It takes long and changes nothing. Raises UnlearnableError."""
        assert self.recorder is not None
        screen = self.lesson is None or self.lesson.screen
        record = learning.without_repeats(self.recorder.record)
        return learning.learned(self.knowledge, record, self.settings.recipe, screen=screen)

    def finish_learning(self, now: float, knowledge: Knowledge) -> None:
        self.adopt(knowledge)
        outcome = learning.outcome(self.knowledge)
        self.versions.finish_learning((self.lesson and self.lesson.time) or now, outcome)
        self.notice(now, f"learning has ended with {outcome}; watching")

    def begin_lesson(self, now: float, label: LearningLabel) -> None:
        self.versions.add(label.time or now, label.user, label.text, self.undoable(), unfinished=True)
        self.start_learning(now, afresh=False)
        self.lesson = label

    def end_lesson(self, now: float) -> None:
        if self.lesson is not None and self.recorder is not None:
            at_once(self._try_to_finish(now))
        self.lesson = None

    def undoable(self) -> Knowledge | None:
        return self.knowledge if self.knowledge.model else None

    def adopt(self, knowledge: Knowledge) -> None:
        """Watch with this from now on."""
        self.records_on_trial = 0
        keeps_model = self.watch is not None and knowledge.model is self.knowledge.model
        self.knowledge = knowledge
        self.recorder = None
        if self.watch is not None and keeps_model:
            self.watch.knowledge = knowledge
        else:
            at_once(self._start_watch())

    def end_upset(self, now: float, why: str) -> None:
        if self.tracker.stands:
            self.tracker.end(now)
            self.reports.append(Finding(now, f"{self.name}.Abnormal", False, why, {"suspects": []}))
        if self.watch is not None:
            self.watch.judge.doubt(())

    def snapshot(self, *, unwatched: bool) -> ProcessMemory:
        knowledge = replace(self.knowledge, record=self.recorder.record) if self.recorder else self.knowledge
        has_own_model = self.watch is not None and self.watch.model is self.knowledge.model
        progress = Progress(
            learning=self.recorder is not None,
            learned_seconds=self.learned_seconds,
            upset=self.tracker.upset,
            unwatched=unwatched,
            shifts=self.watch.judge.shifts if self.watch and has_own_model else (),
            trace_every=self.recent.trace_every,
        )
        return ProcessMemory(knowledge, progress, self.versions.listed, tuple(self.recent.trace))

    def restore(self, memory: ProcessMemory, now: float) -> Work[None]:
        self.knowledge = memory.knowledge
        self.versions = Versions(memory.versions, MOST_UNDOS)
        self.tracker = UpsetTracker(memory.progress.upset)
        self.learned_seconds = memory.progress.learned_seconds
        self.recent = Recent(memory.knowledge.record.names, memory.trace, memory.progress.trace_every)
        self.recorder = Recorder(self.knowledge.record) if memory.progress.learning else None
        self.watch = None
        names = tuple(self.settings.learned_tags)
        # Without a file, patterns may fit nothing yet. What was learned is then only shown.
        if names != self.knowledge.record.names and (names or not self.settings.patterns):
            yield from self._fit_to(names, now)
        elif self.recorder is None:
            yield from self._start_watch()
            if self.watch is not None:
                self.watch.judge.restore(memory.progress.shifts)

    def tell_of_other_signals(self, now: float, learned: Sequence[str], present: Sequence[str]) -> None:
        if changed := sorted(set(learned) ^ set(present)):
            self.notice(now, f"its signals have changed ({listing(changed)}); the others keep what they have learned")

    def _fit_to(self, names: tuple[str, ...], now: float) -> Work[None]:
        old = self.knowledge
        self.recent = Recent(names)
        self.tell_of_other_signals(now, old.record.names, names)
        if self.recorder is not None:
            self.knowledge = replace(old, record=old.record.with_names(names), model=None)
            self.recorder = Recorder(self.knowledge.record)
            return
        try:
            self.adopt((yield partial(learning.for_signals, old, names, self.settings.recipe)))
        except UnlearnableError as error:
            self.knowledge = Knowledge(Record(names))
            self.start_learning(now, afresh=True)
            self.notice(now, f"learning from nothing, since {error}")

    def _start_watch(self) -> Work[None]:
        knowledge = self.knowledge
        self.watch = self.obstacle = None
        if (step := step_for(knowledge.record.period, self._source_period)) > 1:
            try:
                knowledge = yield partial(learning.at_a_slower_pace, knowledge, step, self.settings.recipe)
            except UnlearnableError:
                every = duration_text(self._source_period)
                self.obstacle = f"this source has a row every {every}, and too little was learned to judge at that pace"
                return
        if knowledge.model is not None:
            self.watch = Watch(self.name, self.settings, knowledge, knowledge.model, self.tracker, self._explainer)

    def _learn(self, recorder: Recorder, time: float, values: Floats, begins: bool) -> Work[None]:
        follows_a_hole, self._in_a_hole = self._in_a_hole, bool(np.isnan(values).all())
        if self._in_a_hole:
            return
        yield from recorder.keep_up_with(self._source_period)
        yield from recorder.add(time, values, begins=begins or follows_a_hole)
        self.learned_seconds += recorder.period
        self._wait -= 1
        if self.lesson is None and self.learned_seconds >= self.settings.learn_for and self._wait <= 0:
            yield from self._try_to_finish(time)

    def _try_to_finish(self, now: float) -> Work[None]:
        try:
            self.finish_learning(now, (yield self.fit_what_is_recorded))
        except UnlearnableError as error:
            self.obstacle = f"learning cannot end, since {error}"
            self._wait = _TRY_AGAIN_AFTER

    def _learn_recipe(self, recipe: float, row: Row) -> Work[None]:
        self.recent.add(row, 0.0)
        count = self.trial_records[recipe] = self.trial_records.get(recipe, 0) + 1
        if len(self.trial_records) > _MOST_ON_TRIAL:
            del self.trial_records[next(each for each in self.trial_records if each != recipe)]
        if count == 1:
            seconds = duration_text(RECORDS_FOR_A_RECIPE * self.period)
            self.notice(
                row.time, f"recipe {label_of(recipe)} is new: it is learned for {seconds}, and not judged until then"
            )
        if count < RECORDS_FOR_A_RECIPE:
            return
        place = self.knowledge.record.names.index(self.settings.recipe or "")
        rows = self.recent.table(self.period, self.recent.rows["values"][:, place] == recipe, vouched=False)
        before = self.knowledge
        self.adopt((yield partial(learning.with_rows, before, rows, self.settings.recipe)))
        del self.trial_records[recipe]
        text = f"learned the recipe {label_of(recipe)}"
        self.versions.add(row.time, "", text, before)
        self.notice(row.time, text)
