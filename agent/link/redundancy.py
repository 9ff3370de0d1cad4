"""Which of a PLC's two OPC UA modules is in use, and how the other one does."""

from agent.config.link_settings import SourceSettings
from agent.link.vitals import HIGHEST_UNUSABLE_LEVEL

_FAILURES_THAT_COUNT = 4


class ModuleChoice:
    """The module in use, and what is known of the other. A PLC with one module has no `other_url`."""

    def __init__(self, source: SourceSettings) -> None:
        self.url = source.url
        self.other_url = source.standby
        self.other_level: int | None = None
        """None while it cannot be reached."""
        self.problem: str | None = None
        """Why the other could not take over, once that has lasted."""
        self.known = source.standby is None
        """Whether `problem` can be relied on yet."""
        self.uses_level = source.service_level
        self._failures = 0

    @property
    def other_answers(self) -> bool:
        return self.other_level is not None

    def other_outranks(self, own_level: int | None) -> str | None:
        if not self.uses_level or own_level is None or self.other_level is None or self.other_level <= own_level:
            return None
        return f"its ServiceLevel was {own_level}, and the other's {self.other_level}"

    def swap(self) -> None:
        assert self.other_url is not None
        self.url, self.other_url = self.other_url, self.url
        self.other_level = None
        self.problem = None
        self.known = False
        self._failures = 0

    def note_level(self, url: str, level: int) -> None:
        self._note(url, level, None if level > HIGHEST_UNUSABLE_LEVEL else f"its ServiceLevel is {level}")

    def note_failure(self, url: str, cause: str) -> None:
        self._note(url, None, cause)

    def _note(self, url: str, level: int | None, problem: str | None) -> None:
        if url != self.other_url:  # an answer from before a changeover
            return
        self.other_level = level
        self._failures = self._failures + 1 if problem else 0
        if problem is None:
            self.problem = None
            self.known = True
        elif self._failures == _FAILURES_THAT_COUNT:
            self.problem = f"The module {url} could not take over: {problem}"
            self.known = True
