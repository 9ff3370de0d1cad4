"""The list of changes to what a machine knows, and the way back."""

from dataclasses import replace

from agent.core.errors import CommandRefusedError
from agent.mas.memory import MachineMemory, Version

MOST_UNDOS = 20
_MOST_LISTED = 500
_LONGEST_CHANGE = 400


def knowledge_in(memory: MachineMemory) -> MachineMemory | None:
    """What a version keeps of a memory: not the learning under way, nor what stands. None if that is nothing."""
    baseline = {group.signals: group for group in memory.baseline}
    settled = (baseline.get(each.signals, each) for each in memory.groups if each.signals[0] not in memory.surveyed)
    groups = tuple(replace(each, causes=(), stop=None) for each in settled)
    if not any(group.agents for group in groups):
        return None
    episode = memory.episode and replace(memory.episode, active=False, wrong=())
    kept = replace(memory, groups=groups, episode=episode, raised_at=None, step_history=())
    return replace(kept, surveyed=(), survey=(), baseline=(), versions=())


class Versions:
    """The versions of one machine, the oldest first."""

    def __init__(self, listed: tuple[Version, ...] = ()) -> None:
        self.listed = listed

    def add(
        self, time: float, user: str, change: str, before: MachineMemory | None, *, unfinished: bool = False
    ) -> int:
        """Learning that is begun again while it is under way stays one version, so one undo takes it all back."""
        change = change[:_LONGEST_CHANGE]
        last = self.listed[-1] if self.listed else None
        if unfinished and last is not None and last.unfinished:
            joined = replace(
                last, time=time, user=user or last.user, change=f"{last.change}; {change}"[-_LONGEST_CHANGE:]
            )
            self.listed = (*self.listed[:-1], joined)
            return last.number
        version = Version(last.number + 1 if last else 1, time, user, change, before, unfinished)
        listed = [*self.listed[1 - _MOST_LISTED :], version]
        undoable = [at for at, each in enumerate(listed) if each.before is not None]
        for at in undoable[:-MOST_UNDOS]:
            listed[at] = replace(listed[at], before=None)
        self.listed = tuple(listed)
        return version.number

    def finish_learning(self, time: float, outcome: str) -> None:
        if not any(each.unfinished for each in self.listed):
            self.add(time, "", "learned live", None, unfinished=True)
        self.listed = tuple(
            replace(each, change=f"{each.change}: {outcome}", unfinished=False) if each.unfinished else each
            for each in self.listed
        )

    def undo(self, time: float, user: str) -> tuple[Version, MachineMemory]:
        """The version that is taken back, and what was known before it."""
        version = next((each for each in reversed(self.listed) if each.before is not None), None)
        if version is None or version.before is None:
            raise CommandRefusedError(
                f"there is nothing to undo: only the last {MOST_UNDOS} teachings can be, and not the first learning"
            )
        undone = replace(version, before=None, unfinished=False, undone=True)
        self.listed = tuple(undone if each is version else each for each in self.listed)
        self.add(time, user, f"undid version {version.number}", None)
        return version, version.before
