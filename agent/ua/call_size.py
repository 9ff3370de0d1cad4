"""How many operations go into one call to a server."""

from agent.ua.wire import Codes

MOST_PER_CALL = 1000
TOO_LARGE = (
    Codes.BadRequestTooLarge,
    Codes.BadResponseTooLarge,
    Codes.BadEncodingLimitsExceeded,
    Codes.BadTcpMessageTooLarge,
)
_CALLS_BEFORE_GROWING = 8


class CallSize:
    """It halves when a call is too much, and grows back if only the size of some values was to blame."""

    def __init__(self, ceiling: int = MOST_PER_CALL) -> None:
        self.ceiling = ceiling
        self.current = ceiling
        self._full_calls = 0

    def shrink(self, refused: int, *, for_good: bool) -> None:
        self.current = refused // 2
        self._full_calls = 0
        if for_good:
            self.ceiling = self.current

    def note_success(self, count: int) -> None:
        self._full_calls += count == self.current
        if self._full_calls >= _CALLS_BEFORE_GROWING:
            self.current = min(2 * self.current, self.ceiling)
            self._full_calls = 0

    def reset(self, ceiling: int) -> None:
        self.ceiling = self.current = ceiling
