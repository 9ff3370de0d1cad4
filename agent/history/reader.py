"""Streams a history file as the engine's items."""

import math
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from agent.config.history_settings import HistorySettings
from agent.config.settings import Settings
from agent.core.batch import Batch, Flags, Quality
from agent.core.stream import Advance, EndOfLog, Gap, Item
from agent.history.chunks import Column
from agent.history.joining import JoinedRecording, to_be_joined
from agent.history.recording import Recording, open_together
from agent.history.stretches import Piece, Stretches

_LAST_ROW_HOLDS = 5


def column_for(name: str, settings: Settings, discrete: Collection[str] = (), recipes: Collection[str] = ()) -> Column:
    tag = settings.tag(name)
    states = tag.state_numbers
    if tag.kind == "text":
        return Column(tag.column or name, "recipe", holds_states=True)
    if name in recipes and tag.kind != "datetime":
        return Column(tag.column or name, "recipe", states)
    return Column(
        tag.column or name, "time" if tag.kind == "datetime" else "whole" if name in discrete else "number", states
    )


def open_files(
    paths: Sequence[Path], settings: Settings, tags: Sequence[str], needs: Sequence[Collection[str]]
) -> list["HistoryFile"]:
    """In time order. Those that together hold the tags of one of the `needs` are joined."""
    if len(paths) == 1:
        return [HistoryFile(paths[0], settings, settings.history, tags, needs)]
    each_alone = [[tag] for tag in set[str]().union(*needs)]
    files = open_together(
        paths,
        settings.history,
        lambda path, how: HistoryFile(path, settings, how, tags, each_alone),
        lambda file: file.recording.date_order,
    )
    parts = [files[at] for at in to_be_joined([file.tags for file in files], needs)]
    found = {tag for file in files for tag in file.tags}
    files = [file for file in files if file not in parts]
    for file in files:
        file.recording.require(needs, found)
    if parts:
        files.append(JoinedFiles(parts, settings, tags))
    return sorted(files, key=lambda file: file.starts)


class HistoryFile:
    """One file, for an engine."""

    def __init__(
        self,
        path: Path,
        settings: Settings,
        how: HistorySettings,
        tags: Sequence[str],
        needs: Sequence[Collection[str]],
    ) -> None:
        """Batches number tags as `tags` does. `needs` lists the tags of each asset or alarm to be served."""
        needed, discrete, recipes = set[str]().union(*needs), settings.discrete_tags, settings.recipe_tags
        self.recording = Recording(
            path, how, {tag: column_for(tag, settings, discrete, recipes) for tag in tags if tag in needed}, needs
        )
        self.paths = [path]
        self._take(Stretches(self.recording, how, discrete | recipes), tags)

    def _take(self, stretches: Stretches, tags: Sequence[str]) -> None:
        self.stretches = stretches
        self.path, self.tags = stretches.recording.path, stretches.recording.tags
        self.starts, self.rhythm = stretches.starts, stretches.rhythm
        number = {tag: at for at, tag in enumerate(tags)}
        self._numbers = np.array([number[tag] for tag in self.tags], dtype=np.intp)

    @property
    def progress(self) -> float:
        return self.stretches.recording.progress

    def summary(self) -> str:
        """What was understood, once `items` has run."""
        return self.stretches.summary()

    def items(self, *, only_changes: bool = False, next_start: float | None = None) -> Iterator[Item]:
        """The whole file. The caller decides what lies between this one and the next.

        With `only_changes`, most of the cells that repeat the one above are left out. `next_start` is when the next
        file of these tags begins, and infinite if there is none.
        """
        yield self.rhythm.pace
        last = self.starts
        for piece in self.stretches.pieces():
            if piece.gap is not None:
                yield Advance(last)
                yield Gap(piece.gap)
            yield self._batch(piece, _news(piece) if only_changes else piece.present)
            last = float(piece.times[-1])
        # In a log of changes the last row holds too, and a machine needs a moment to judge it.
        settles = self.rhythm.period is None and self.stretches.discrete.any()
        end = last + settles * _LAST_ROW_HOLDS * self.rhythm.pace.skew
        if settles and next_start is not None:
            if last <= next_start <= end:
                end = max(last, math.nextafter(next_start, -math.inf))
            else:
                yield from (Advance(last), EndOfLog(end))
        yield Advance(end)

    def _batch(self, piece: Piece, wanted: Flags) -> Batch:
        if wanted.all():
            tags, times = np.tile(self._numbers, len(piece.times)), np.repeat(piece.times, len(self._numbers))
            values = piece.values.ravel()
        else:
            row, tag = np.divmod(np.flatnonzero(wanted), wanted.shape[1])
            tags, times, values = self._numbers[tag], piece.times[row], piece.values[row, tag]
        return Batch(tags, times, values, (~np.isfinite(values)).view(np.uint8) * np.uint8(Quality.BAD))


def _news(piece: Piece) -> Flags:
    """The last row stays whole, so that time gets as far as it would have."""
    values, present = piece.values, piece.present
    is_new = present.copy()
    is_new[1:-1] &= (values[1:-1] != values[:-2]) | ~present[:-2]
    return is_new


class JoinedFiles(HistoryFile):
    """Files that each hold some of the tags. `recording` is that of the first."""

    def __init__(self, parts: Sequence[HistoryFile], settings: Settings, tags: Sequence[str]) -> None:
        self._parts = parts
        self.recording = parts[0].recording
        self.paths = [part.path for part in parts]
        joined = JoinedRecording([part.stretches for part in parts])
        self._take(Stretches(joined, settings.history, settings.discrete_tags | settings.recipe_tags), tags)

    def summary(self) -> str:
        return "\n".join([*(part.summary() for part in self._parts), super().summary()])
