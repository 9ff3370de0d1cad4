"""Shows the processed values of plain analog and date-time tags, at no cost for each sample."""

from collections.abc import Mapping, Sequence
from datetime import datetime

import numpy as np

from agent.config.tag_settings import TagSettings
from agent.core.batch import Batch
from agent.core.detector import Asset, Detector
from agent.core.reports import Output, OutputSpec, Report
from agent.core.text import LATEST_TIME, to_datetime


class _Shown(Asset):
    family = "Tags"

    def __init__(self, name: str, settings: TagSettings, board: "TagBoard", slot: int) -> None:
        self.name = name
        self._is_time = settings.kind == "datetime"
        unit = f", in {settings.unit}" if settings.unit else ""
        self.output_specs = (OutputSpec("Value", datetime if self._is_time else float, f"The processed value{unit}"),)
        self._board = board
        self._slot = slot

    def outputs(self, now: float) -> Mapping[str, Output]:
        value, current = float(self._board.last_valid[self._slot]), bool(self._board.valid[self._slot])
        if np.isnan(value) or (self._is_time and not 0 <= value < LATEST_TIME):
            return {"Value": Output(None)}
        return {"Value": Output(to_datetime(value) if self._is_time else value, current)}


class TagBoard(Detector):
    def __init__(self, tags: Mapping[str, TagSettings]) -> None:
        self.tags = tuple(tags)
        self.assets = tuple(_Shown(name, tag, self, slot) for slot, (name, tag) in enumerate(tags.items()))
        self.last_valid = np.full(len(tags), np.nan)
        self.valid = np.zeros(len(tags), dtype=bool)
        self._changed = np.ones(len(tags), dtype=bool)

    def feed(self, batch: Batch) -> list[Report]:
        values = batch.usable_values()
        usable = ~np.isnan(values)
        self.last_valid[batch.tag[usable]] = values[usable]
        self.valid[batch.tag], self._changed[batch.tag] = usable, True
        return []

    def gap(self, now: float, reason: str) -> None:
        self._changed |= self.valid
        self.valid.fill(False)

    def needs(self) -> Mapping[str, Sequence[str]]:
        return {name: [name] for name in self.tags}

    def take_changed_assets(self) -> Sequence[Asset]:
        changed = [self.assets[slot] for slot in np.flatnonzero(self._changed).tolist()]
        self._changed.fill(False)
        return changed

    def take_sight(self) -> Mapping[str, bool]:
        return {}
