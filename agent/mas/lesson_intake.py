"""Records long stretches of a lesson in the survey as whole columns."""

from collections.abc import Iterator, Sequence

import numpy as np

from agent.core.batch import Batch, Flags, Floats, Indices
from agent.mas.columns import places_by
from agent.mas.knowledge import Knowledge
from agent.mas.pauses import Pauses
from agent.mas.readings import LARGEST_CATEGORY, Readings
from agent.mas.recorder import Recorder
from agent.mas.survey import Survey
from agent.mas.survey_table import SurveyTable, whole

_FEWEST, _MOST = 64, 32_768
"""The samples of one stretch."""


class LessonIntake:
    """Leaves the survey, the readings and the recorder as they would be after taking each instant in turn."""

    def __init__(self, tags: Sequence[str], knowledge: Knowledge, readings: Readings, recorder: Recorder) -> None:
        self._tags = tags
        self._knowledge = knowledge
        self._readings = readings
        self._recorder = recorder

    def sift(self, batch: Batch, pauses: Pauses) -> Iterator[tuple[Batch, bool]]:
        """Yields the batch in pieces, each with whether it is recorded. The caller must take one that is not."""
        reach = _MOST
        while len(batch):
            survey = self._open_survey(float(batch.time[0]), pauses) if len(batch) >= _FEWEST else None
            taken = self._record(survey, batch[: batch.end_of_instant(reach)]) if survey else 0
            if taken:
                yield batch[:taken], True
                batch = batch[taken:]
            # What has ended a stretch early, such as a change of mode, tends to come again.
            if len(batch) and taken < reach:
                end = batch.end_of_instant(_FEWEST)
                yield batch[:end], False
                batch = batch[end:]
            reach = min(max(4 * taken, 4 * _FEWEST), _MOST)

    def _open_survey(self, now: float, pauses: Pauses) -> Survey | None:
        """The survey, if recording is all that there is to do."""
        groups, readings = self._knowledge.groups, self._readings
        is_plain = readings.automatic and not readings.meter.values and pauses.are_over(now)
        return groups.survey if groups.only_records and is_plain and not self._recorder.is_following else None

    def _record(self, survey: Survey, batch: Batch) -> int:
        """Up to the first instant that needs more than recording. Returns the number of samples taken."""
        tags, values = self._tags, self._readings.values
        value = batch.usable_values()
        value = np.where((value == np.floor(value)) & (np.abs(value) <= LARGEST_CATEGORY), value, np.nan)
        before = np.empty(len(batch))
        needs_more = np.array([name in self._readings.switch.tags for name in tags])[batch.tag]
        for own in places_by(batch.tag):
            held = values.get(tags[batch.tag[own[0]]])
            before[own[0]] = np.nan if held is None else held
            before[own[1:]] = value[own[:-1]]
            needs_more[own[1:]] |= batch.time[own[1:]] == batch.time[own[:-1]]
        is_changed = np.array([name in values for name in tags])[batch.tag] & _differs(value, before)
        edges = np.flatnonzero(is_changed & np.array([name in survey.recorded for name in tags])[batch.tag])
        begins_row = np.diff(batch.time[edges], prepend=-np.inf) > 0
        row = np.cumsum(begins_row) - 1
        needs_more[edges[row >= survey.room - 1]] = True  # the row that fills the survey
        end = int(batch.time.searchsorted(batch.time[needs_more.argmax()])) if needs_more.any() else len(batch)

        count = edges.searchsorted(end)
        edges, times = edges[:count], batch.time[edges[:count][begins_row[:count]]]
        if count:
            survey.record_all(SurveyTable(tags, times, [{}] * len(times), row[:count], batch.tag[edges], value[edges]))
        self._note(batch, np.flatnonzero(is_changed[:end]), value, before)
        return end

    def _note(self, batch: Batch, changes: Indices, value: Floats, before: Floats) -> None:
        tags = self._tags
        lasts = (changes[own[-1]] for own in places_by(batch.tag[changes]))
        values = {tags[batch.tag[last]]: whole(value[last]) for last in lasts}
        self._readings.values.update(values)
        kept = changes[-self._recorder.size :]
        columns = zip(*(each[kept].tolist() for each in (batch.time, batch.tag, value, before)), strict=True)
        self._recorder.catch_up(
            (((time, tags[tag], whole(new)), whole(old)) for time, tag, new, old in columns), values
        )


def _differs(one: Floats, other: Floats) -> Flags:
    return np.not_equal(one, other) & ~(np.isnan(one) & np.isnan(other))
