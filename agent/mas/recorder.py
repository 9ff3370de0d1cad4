"""Keeps a machine's latest changes, so that the journal can show what led to an episode and how it went on."""

from collections import deque
from collections.abc import Iterable, Mapping, Sequence

_BEFORE, _AFTER = 40, 120
_KEPT_PER_SIGNAL, _MOST_KEPT = 8, 2000

_Change = tuple[float, str, int | None]


class Recorder:
    def __init__(self, signals: int) -> None:
        self.size = min(_BEFORE + _KEPT_PER_SIGNAL * signals, _MOST_KEPT)
        self._recent: deque[tuple[_Change, int | None]] = deque(maxlen=self.size)
        self._values: dict[str, int | None] = {}
        self._followed: Sequence[str] = ()
        self._since: list[_Change] = []

    def note(self, time: float, changed: Mapping[str, int | None], before: Mapping[str, int | None]) -> None:
        for name, value in changed.items():
            self._recent.append(((time, name, value), before[name]))
            if len(self._since) < _AFTER and name in self._followed:
                self._since.append((time, name, value))
        self._values.update(changed)

    @property
    def is_following(self) -> bool:
        """It needs every change, and not only the latest."""
        return bool(self._followed) and len(self._since) < _AFTER

    def catch_up(self, changes: Iterable[tuple[_Change, int | None]], values: Mapping[str, int | None]) -> None:
        """The latest changes that it has missed, each with the value before, and all values that have changed."""
        self._recent.extend(changes)
        self._values.update(values)

    def lead_up(self, signals: Sequence[str], *, follow: bool = True) -> dict[str, object]:
        """The signals' values at first, and then each change. With `follow`, `aftermath` goes on from here."""
        own = set(signals)
        changes = [each for each in self._recent if each[0][1] in own][-_BEFORE:]
        first = self.values(signals)
        first.update((name, old) for (_, name, _), old in reversed(changes))
        if follow:
            self._followed, self._since = signals, []
        return {"first": first, "changes": [list(change) for change, _ in changes]}

    def values(self, signals: Sequence[str]) -> dict[str, int | None]:
        return {name: self._values.get(name) for name in signals}

    def aftermath(self) -> dict[str, object]:
        since, self._followed, self._since = self._since, (), []
        return {"changes": [list(change) for change in since], "complete": len(since) < _AFTER}
