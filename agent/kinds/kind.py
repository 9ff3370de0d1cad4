"""What a kind of detector tells the rest of the product about itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeVar

from agent.core.detector import Asset, Detector
from agent.core.stream import Action, LearningLabel

if TYPE_CHECKING:
    from agent.config.problems import Problem
    from agent.config.settings import Settings
    from agent.config.table import AssetSettings
    from agent.report.digest import Digest
    from agent.report.local_time import LocalTime
    from agent.store.rows import Layout

SettingsT = TypeVar("SettingsT", bound="AssetSettings")
AssetT = TypeVar("AssetT", bound=Asset)

Readings = dict[str, tuple[Any, bool]]
"""Each variable's value, and whether it is Good."""
Listing = Literal["learned", "versions", "set aside", "causes"]
"""What `plantwatch agents` can list."""


class LearnedAlarm(NamedTuple):
    """An alarm that every asset of a kind has."""

    suffix: str
    """What follows the asset's name and a dot."""
    is_fault: bool = True
    """False if what it tells may well be meant, so that the report lists it after the faults."""
    has_episodes: bool = False
    """The report keeps its latest occurrences one by one, for the kind's section."""
    mend: str = "Repair the plant; or, if it was healthy, accept the episode as normal or begin a new baseline."
    """What to do when it is among the most frequent alarms."""


class WatchColumn(NamedTuple):
    """One output of an asset in `plantwatch watch`."""

    heading: str
    output: str
    form: str = "{}"
    warns_on: object = None
    """A value that must not look like all being well."""


class WatchTable(NamedTuple):
    """A kind's table in `plantwatch watch`. The last column takes the room that is left."""

    columns: Sequence[WatchColumn]
    urgency: Callable[[Readings], float] = lambda _: 0.0
    """The most urgent assets come first, and stay on a small screen."""
    footnote: str = ""


class Concern(NamedTuple):
    """Something for the top of the report."""

    level: Literal["act", "blind", "watch"]
    title: str
    text: str
    advice: str = ""
    about: str = ""
    """The asset that has a section, or "alarms"."""


class Cycle(NamedTuple):
    """Tags of an asset that wait for each other, and are judged without those of its other cycles."""

    tags: Sequence[str]
    commands: Sequence[str] = ()
    """Those that the PLC sets."""
    is_learned: bool = True


class Shortfall(NamedTuple):
    """What `plantwatch coverage` has found an asset to lack."""

    what: Literal["history", "sharpness"]
    seconds: float
    """The length of the history that was too short to learn from; or else the longest healthy wait."""


class ReportContext(NamedTuple):
    """What a section of the report may draw on, beside its asset."""

    digest: "Digest"
    local: "LocalTime"
    now: float
    """The engine's time."""
    end: float
    """The end of the time that the report covers."""
    span: tuple[float | None, float | None] = (None, None)
    """What --from and --to have asked for."""


class Kind(ABC, Generic[SettingsT, AssetT]):
    """The adapter between one kind of detector and the configuration, store, server, commands and report.

    Every command loads it, so a method imports what it needs when it runs.
    """

    noun: str
    """Such as "machine"."""
    table: str
    """The plural, which is its table in the configuration."""
    family: str
    """The folder of its nodes, as its assets have it."""
    description: str
    """Of that folder."""
    settings: type[SettingsT]
    alarms: Sequence[LearnedAlarm]
    watch: WatchTable
    start_afresh: Action
    """What `learn --fresh` asks of each asset first."""
    has_listings = False
    """`plantwatch agents` lists its assets."""

    @abstractmethod
    def detectors(self, settings: "Settings") -> Sequence[Detector]:
        """Those for all the assets of this kind that are configured."""

    @abstractmethod
    def layout(self) -> "Layout":
        """How an asset's snapshot is laid out as rows."""

    @abstractmethod
    def section(self, asset: AssetT, context: ReportContext) -> object:
        """What the template section.html, beside the adapter, gets as `part`."""

    def problems(self, name: str, own: SettingsT, settings: "Settings") -> Iterable["Problem"]:
        """Mistakes that no single value shows, by their key within the asset's table."""
        return ()

    def unit(self, own: SettingsT, output: str, settings: "Settings") -> str:
        """For a numeric output whose unit depends on the configuration."""
        return ""

    def label_learning(self, asset: AssetT, label: LearningLabel) -> None:
        """`learn` is about to begin."""
        return

    def why_unlearned(self, asset: AssetT) -> str | None:
        """Why the history was of no use to it, if it was not. `learn` then saves nothing."""
        return None

    def why_no_draft(self, asset: AssetT, before: Any) -> str | None:
        """Why its learning gives no draft, if it does not. `before` is the snapshot that it built on, or None."""
        if Action.ACTIVATE_DRAFT in asset.actions:
            return None
        return f"a {self.noun} cannot be given one"

    def learning_summary(self, asset: AssetT) -> Iterable[str]:
        """The lines that `learn` ends with."""
        return [f"{asset.name}: {asset.blind or 'learned'}"]

    def replay_summary(self, asset: AssetT) -> Iterable[str]:
        """The lines that `replay` ends with."""
        return [f"{asset.name}, at the end: {asset.blind}"] if asset.blind else []

    def listing(self, asset: AssetT, subject: Listing) -> Iterable[Mapping[str, object]]:
        """Rows for `plantwatch agents`, all with the same keys."""
        return ()

    def concerns(self, asset: AssetT, now: float, active: Set[str]) -> Iterable[Concern]:
        """What needs attention, other than the `active` alarms."""
        return ()

    def cycles(self, asset: AssetT) -> Sequence[Cycle]:
        """The main one first. `plantwatch coverage` then counts its trials in cycles."""
        return ()

    def narrowed(self, own: SettingsT, tags: Set[str]) -> SettingsT:
        """Its table without the cycles that have none of these tags. What was learned of the others must still fit."""
        return own

    def response_time(self, asset: AssetT, step: float) -> float:
        """Seconds enough to settle after a start, and again to find a fault, with a sample every `step`."""
        return 100 * step

    def mends(self, own: SettingsT, shortfall: Shortfall) -> Iterable[Mapping[str, object]]:
        """Changes to its table that may help, the mildest first. `plantwatch coverage` tries them."""
        return ()

    def configured(self, settings: "Settings") -> Mapping[str, SettingsT]:
        return settings.all_of(self.settings)


AnyKind = Kind[Any, Any]
