"""Puts the report together as one file that needs no network."""

import time
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version

from jinja2 import ChoiceLoader, Environment, PackageLoader, PrefixLoader, StrictUndefined
from plotly.offline import get_plotlyjs

from agent.config import toml_text
from agent.core.text import counted, duration_text
from agent.coverage import wording
from agent.coverage.results import Coverage
from agent.engine import Engine
from agent.kinds import any_kind_text, kind_of
from agent.kinds.kind import ReportContext
from agent.report.attention import COVERAGE, attention, when
from agent.report.digest import Digest
from agent.report.floods import shown_floods
from agent.report.load import load_chart, trade_off_chart
from agent.report.local_time import UTC_TIME, LocalTime
from agent.report.surroundings import Plots
from agent.tuning.design import Tuned
from agent.tuning.metrics import measure

_MOST_ITEMS = 25


@dataclass(frozen=True, slots=True)
class Subject:
    """What a report is about."""

    title: str
    origin: str
    engine: Engine
    digest: Digest
    span: tuple[float | None, float | None] = (None, None)
    left_out: Collection[str] = ()
    tuned: Sequence[Tuned] = ()
    files: Sequence[str] = ()
    """How each was understood."""
    plots: Plots | None = None
    """None if there is no recording to make them from."""
    coverage: Coverage | None = None


def render(subject: Subject, local: LocalTime = UTC_TIME) -> str:
    engine, digest = subject.engine, subject.digest
    metrics = measure(digest.log, *subject.span, grouping=digest.grouping)
    judged = [each for name, each in engine.assets.items() if name not in subject.left_out]
    kinds = {asset: kind for asset in judged if (kind := kind_of(asset.family))}
    assets = list(kinds)
    context = ReportContext(digest, local, engine.now, metrics.end, subject.span)
    sections = PrefixLoader({kind.table: PackageLoader(type(kind).__module__, ".") for kind in kinds.values()})
    items = attention(engine, assets, digest, metrics, subject.left_out, local, subject.coverage)
    environment = Environment(
        loader=ChoiceLoader([PackageLoader("agent.report"), sections]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "when": partial(when, local=local),
        "counted": counted,
        "duration": duration_text,
        "toml": _as_toml,
    }
    return environment.get_template("report.html").render(
        subject=subject,
        zone=local.name,
        advice={name: spec.advice for name, spec in engine.book.specs.items()},
        made=time.time(),
        version=version("plantwatch"),
        has_span=digest.log.span is not None,
        items=items[:_MOST_ITEMS],
        more_items=max(len(items) - _MOST_ITEMS, 0),
        anchors={"alarms": "alarms", COVERAGE: "coverage"}
        | {asset.name: f"part{number}" for number, asset in enumerate(assets)},
        sections=[(kind, asset.name, kind.section(asset, context)) for asset, kind in kinds.items()],
        any_kind=any_kind_text(),
        metrics=metrics,
        verdicts=metrics.verdicts(partial(when, local=local)),
        load=load_chart(metrics, local) if metrics.count else None,
        floods=shown_floods(digest.grouping),
        tunings=[(each, trade_off_chart(each)) for each in subject.tuned],
        wording=wording,
        notices=list(reversed(digest.notices)),
        plotly=get_plotlyjs(),
    )


def _as_toml(tuned: Tuned) -> str:
    entries = (toml_text.entry(*each) for each in {"tag": tuned.tag, **(tuned.keys or {})}.items())
    return "\n".join([f"[alarms.{toml_text.key(tuned.name)}]", *entries])
