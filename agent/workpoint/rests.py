"""How long a healthy measurement stays at one value."""

from dataclasses import dataclass

_FEWEST_RESTS, _ENOUGH_RESTS = 20, 300
_RESTS_PER_RECORD = 15
"""The longer the rests are, the more of them it takes to have seen a long one."""
_LEAST_FACTOR, _MOST_FACTOR = 3, 10
_BRIEF = 8
_SHORTEST_ALARM = 12


def _bound(longest: int) -> int:
    """Brief rests come from noise, and have a sharp limit. Long ones come from the process, and have none."""
    return max(_SHORTEST_ALARM, longest * min(max(longest // 3, _LEAST_FACTOR), _MOST_FACTOR))


@dataclass(slots=True)
class Rests:
    """The number of rests that a measurement has ended, and the two longest, in records."""

    count: int = 0
    first: int = 0
    second: int = 0

    def learn(self, records: int) -> None:
        self.count += 1
        if records > self.second:
            self.second = min(records, self.first)
            self.first = max(records, self.first)

    @property
    def longest(self) -> int:
        """A single long rest of a measurement that otherwise never rests was a freeze, and does not count."""
        was_frozen = self.second <= _BRIEF and self.first > _bound(self.second)
        return self.second if was_frozen else self.first

    def is_too_long(self, records: int) -> bool:
        if records < _SHORTEST_ALARM:
            return False
        needed = min(max(_RESTS_PER_RECORD * self.longest, _FEWEST_RESTS), _ENOUGH_RESTS)
        return self.count >= needed and records >= _bound(self.longest)
