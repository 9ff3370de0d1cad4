"""`learn --skip`."""

import json
from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.core.batch import Batch
from agent.core.errors import InputError
from agent.core.stream import Advance, Gap, SamplingPace
from agent.core.text import iso_time
from agent.history.skipping import Skipping, Span, parse_span
from agent.store.store import read_snapshot

START = datetime.fromisoformat("2026-01-01T00:00Z").timestamp()


@pytest.mark.parametrize(
    ("text", "zone", "start", "end"),
    [
        ("2026-01-05..2026-01-07", "UTC", "01-05T00:00:00", "01-07T00:00:00"),
        ("2026-01-05 08:00 .. 2026-01-05T09:30:15.5", "Europe/Vilnius", "01-05T06:00:00", "01-05T07:30:15"),
        ("2026-01-05T08:00Z..2026-01-05T10:00+01:00", "Asia/Tokyo", "01-05T08:00:00", "01-05T09:00:00"),
        ("2026-10-25T03:10..2026-10-25T03:20", "Europe/Vilnius", "10-25T00:10:00", "10-25T01:20:00"),
    ],
)
def test_a_span_is_read_in_its_own_zone_or_the_configured_one(text, zone, start, end):
    span = parse_span(text, zone)
    assert (iso_time(span.start)[5:19], iso_time(span.end)[5:19]) == (start, end)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2026-01-05", "not FROM..TO"),
        ("2026-01-05..", "not FROM..TO"),
        ("2026-01-05..2026-01-06..2026-01-07", "not FROM..TO"),
        ("monday..2026-01-06", "'monday' is not a date"),
        ("2026-01-05..2026-02-30", "'2026-02-30' is not a date"),
        ("2026-01-06..2026-01-05", "ends before it begins"),
        ("2026-01-05..2026-01-05", "TO is the next day"),
    ],
)
def test_nonsense_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_span(text, "UTC")


def batch(*rows):
    return Batch.of((tag, time, value, 0) for time, tag, value in rows)


def rows_and_gaps(items):
    told = []
    for item in items:
        if isinstance(item, Batch):
            told += zip(item.time.tolist(), item.tag.tolist(), item.value.tolist(), strict=True)
        elif isinstance(item, Gap):
            told.append("gap")
    return told


def test_a_span_without_rows_still_breaks_the_stay_and_values_are_restated():
    skipping = Skipping([Span(10, 20, "jam"), Span(100, 200, "later")])
    told = rows_and_gaps(skipping.filter([batch((0, 0, 1), (0, 1, 5), (30, 0, 0)), Advance(31)]))
    assert told == [(0, 0, 1), (0, 1, 5), "gap", (20, 0, 1), (20, 1, 5), (30, 0, 0)]
    assert "left out 10.0 s" in skipping.summary()[0]
    assert "matches no data" in skipping.summary()[1]


def test_no_measurement_is_made_up_and_no_value_outlives_a_real_gap():
    records = [SamplingPace(rows_are_records=True), batch((0, 0, 1), (15, 0, 99), (30, 0, 2))]
    assert rows_and_gaps(Skipping([Span(10, 20, "")]).filter(records)) == [(0, 0, 1), "gap", (30, 0, 2)]
    broken = [batch((12, 1, 99)), Advance(12), Gap("rows are missing"), batch((30, 0, 2))]
    assert rows_and_gaps(Skipping([Span(10, 20, "")]).filter(broken)) == ["gap", (30, 0, 2)]


@given(
    st.lists(st.tuples(st.integers(0, 60), st.integers(0, 2), st.integers(0, 9)), min_size=1, max_size=40),
    st.lists(st.tuples(st.integers(0, 60), st.integers(1, 15)), min_size=1, max_size=4),
    st.integers(1, 9),
)
def test_whatever_the_batches_nothing_in_a_span_passes_and_the_values_after_it_are_right(rows, lengths, size):
    rows.sort(key=lambda row: row[0])
    spans = [Span(start, start + length, "") for start, length in lengths]
    told = rows_and_gaps(Skipping(spans).filter(batch(*rows[at : at + size]) for at in range(0, len(rows), size)))

    def is_kept(time):
        return not any(span.start <= time < span.end for span in spans)

    assert all(is_kept(row[0]) for row in told if row != "gap")
    assert {row for row in rows if is_kept(row[0])} <= set(told)
    held = {}
    for row, following in pairwise([*told, "gap"]):
        held = {} if row == "gap" else held | {row[1]: row[2]}
        if "gap" not in (row, following):
            assert not any(row[0] < span.start <= following[0] for span in spans)
        elif row != "gap":
            assert held == {tag: value for time, tag, value in rows if time <= row[0]}


def changes(jam_at):
    """A valve and its switch, and a signal that is named only once. One stroke takes a minute."""
    time, rows = 0.0, [(0.0, "air", 1), (0.0, "valve", 0), (0.0, "out", 0)]
    for cycle in range(120):
        rest = 2 + cycle // 3 * 7 % 23
        for name, value, seconds in (("valve", 1, rest), ("out", 1, 1), ("valve", 0, 3), ("out", 0, 1)):
            time += 60 if (cycle, name, value) == (jam_at, "out", 1) else seconds
            rows.append((time, name, value))
    return rows


def write_long(path, rows):
    lines = (f"{iso_time(START + time)},{name},{value}\n" for time, name, value in rows)
    path.write_text("time,tag,value\n" + "".join(lines))


def write_wide(path, rows):
    lines, held, waiting = ["time,air,valve,out"], {}, list(rows)
    for time in np.arange(0, rows[-1][0] + 1, 0.25):
        while waiting and waiting[0][0] <= time:
            _, name, held[name] = waiting.pop(0)
        lines.append(f"{iso_time(START + time)},{held['air']},{held['valve']},{held['out']}")
    path.write_text("\n".join(lines))


@pytest.mark.parametrize("write", [write_long, write_wide])
def test_a_skipped_jam_is_not_learned_and_the_rest_is(tmp_path, plantwatch, write):
    (tmp_path / "plant.toml").write_text(
        "history.timezone = 'Europe/Vilnius'\nmachines.M.signals = ['air', 'valve', 'out']"
    )
    write(tmp_path / "dirty.csv", changes(jam_at=2))
    assert "all of the history" in (
        plantwatch("learn", "plant.toml", "dirty.csv", "--skip", "2025-01-01..2027-01-01", status=2).stderr
    )
    assert not (tmp_path / "plantwatch.db").exists()

    spans = ("--skip", "2026-01-01T02:00:16.5..2026-01-01T02:01:17", "--skip", "2025-06-01..2025-06-02")
    remarks = plantwatch("learn", "plant.toml", "dirty.csv", *spans).stderr

    assert "02:01:17: left out 60.5 s" in remarks
    assert "2025-06-02: matches no data" in remarks
    events = [
        json.loads(line) for line in plantwatch("replay", "plant.toml", "dirty.csv", "--json").stdout.splitlines()
    ]
    raised = [event["time"][11:19] for event in events if (event["alarm"], event["state"]) == ("M.Abnormal", "raised")]
    assert len(raised) == 1
    assert "00:00:17" <= raised[0] <= "00:00:20"


def test_a_regulator_learns_what_it_would_from_a_file_without_those_rows(tmp_path, plantwatch, request):
    (tmp_path / "plant.toml").write_text((request.config.rootpath / "examples/station-history.toml").read_text())
    plantwatch("sim", "--csv", "all.csv", "--hourly", "--duration", "30d")
    header, *rows = (tmp_path / "all.csv").read_text().splitlines()
    first, last = rows[240][:10], rows[480][:10]
    (tmp_path / "cut.csv").write_text("\n".join([header, *(row for row in rows if not first <= row[:10] < last)]))

    def baseline(*arguments):
        plantwatch("learn", "plant.toml", *arguments)
        memory = read_snapshot(tmp_path / "station.db").assets["Regulators", "RV32"]
        (tmp_path / "station.db").unlink()
        return memory.reference.probes if memory.reference else memory.baseline_records

    assert baseline("all.csv", "--skip", f"{first}..{last}") == baseline("cut.csv") != baseline("all.csv")
