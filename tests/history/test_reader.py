import gzip
import math

import numpy as np
import pytest

from agent.config.settings import Settings
from agent.core.batch import Batch
from agent.core.errors import InputError
from agent.core.stream import Gap
from agent.engine import Engine
from agent.offline.replay import open_history

MIDNIGHT = 1767225600.0
CLEAN = "time,pump,level\n2026-01-01T00:00:00,0,1.5\n2026-01-01T00:00:01,1,2.25\n2026-01-01T00:00:02,1,-3\n"
VALUES = [(0, 0, 0), (1, 0, 1.5), (0, 1, 1), (1, 1, 2.25), (0, 2, 1), (1, 2, -3)]


def opened(folder, content, **tables):
    path = folder / "history.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    settings = Settings.model_validate({"machines": {"M": {"signals": ["pump"], "analog": ["level"]}}, **tables})
    return open_history([path], settings, Engine.from_settings(settings))[0]


def samples(file):
    batch = Batch.join([item for item in file.items() if isinstance(item, Batch)])
    return list(
        zip(
            batch.tag.tolist(), np.round(batch.time - MIDNIGHT, 3).tolist(), batch.usable_values().tolist(), strict=True
        )
    )


def with_times(*times):
    return "time,pump,level\n" + "".join(f"{time},0,1\n" for time in times)


def numeric(scale):
    return CLEAN.replace("2026-01-01T00:00:0", "176722560").replace(",0,", f"{scale},0,").replace(",1,", f"{scale},1,")


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.replace("level", "level (°C)").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces": CLEAN.replace(",", " , "),
    "upper case": CLEAN.upper(),
    "title and empty rows": "Export of line 4, by Ann\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "unit row and total": CLEAN.replace("level\n", "level\nUTC,-,m\n") + "Total,2,0.75\n",
    "states": CLEAN.replace(",0,", ",OFF,").replace(",1,", ",True,"),
    "zone": CLEAN.replace("T00", "T02").replace(",0,", "+02:00,0,").replace(",1,", "+02:00,1,"),
    "short hour": CLEAN.replace("-01-01T00", "/1/1 0"),
    "date and time": CLEAN.replace("time,", "date,time,").replace("T", ","),
    "unnamed time": CLEAN.replace("time", ""),
    "index first": "".join(f"{number or ''},{line}\n" for number, line in enumerate(CLEAN.splitlines())),
    "epoch": numeric(""),
    "epoch ms": numeric("000"),
    "epoch ns": numeric("000000000"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_gives_the_same_samples(tmp_path, form):
    assert samples(opened(tmp_path, FORMS[form])) == VALUES


def test_a_tag_can_name_its_column(tmp_path):
    file = opened(tmp_path, CLEAN.replace("level", '"L, top"'), tags={"level": {"column": "L, top"}})
    assert samples(file) == VALUES


@pytest.mark.parametrize("text", ["Bad", "I/O Timeout", "NaN", "#N/A", "inf"])
def test_a_text_among_numbers_is_bad_quality_and_never_zero(tmp_path, text):
    file = opened(tmp_path, CLEAN.replace("2.25", text))
    assert math.isnan(samples(file)[3][2])
    assert "1 bad value" in file.summary()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,pump,level\n", "no rows below its header"),
        (CLEAN.replace("level", "levle"), "no column level; did you mean 'levle'"),
        (CLEAN.replace("pump,level", "a,b"), "none of the columns"),
        (CLEAN.replace("level", "level,level"), "could both be level"),
        ("pump,level\n1,2\n", "no time column"),
        (CLEAN.replace("2026-01-01T00:00:01", "soon"), "line 3: 'soon' is not a time"),
        (CLEAN.replace("2026-01-01T00:00:01", "2026-13-01T00:00:01"), "line 3, column time"),
        (CLEAN.replace("2026-01-01T", "01/02/2026 "), "day first or month first; say which with --date-order"),
        (CLEAN.replace(",1,2.25", ",0.5,2.25"), "line 3, column pump: '0.5' is not a whole number"),
        (CLEAN.replace("2.25", "2,25"), "line 3: 4 cells under a header of 3"),
        (CLEAN.replace("2.25", "2.25 m"), "not a plain number"),
        (CLEAN.replace(",", ";").replace("2.25", "2,250"), "cannot both be decimals"),
        (CLEAN.replace(",1,2.25", ""), "line 3: only 1 of 3 cells"),
        (CLEAN.replace(",0,", ",Halt,").replace(",1,", ",Run,"), "column pump holds no numbers"),
        (with_times(*(37 * row % 50 for row in range(50))), "not in time order"),
        (with_times(*[5] * 50), "every row has the same time"),
        (b"PK\x03\x04" + bytes(99), "not a zip file"),
        (bytes(range(256)) * 9 + bytes(999), "not a text file"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot read"),
        (CLEAN + "x" * 2**21, "line 5: longer than"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_wrong_file_is_refused_with_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message) as error:
        samples(opened(tmp_path, content))
    assert "history.csv" in str(error.value)


@pytest.mark.parametrize(
    "clock", [["02:30", "03:00", "03:30", "03:00", "03:30", "04:00"], ["02:00", "03:00", "03:00", "04:00"]]
)
def test_the_repeated_hour_of_a_clock_change_is_read_in_order(tmp_path, clock):
    file = opened(
        tmp_path, with_times(*(f"2026-10-25 {time}" for time in clock)), history={"timezone": "Europe/Vilnius"}
    )
    assert len(set(np.diff([time for tag, time, _ in samples(file) if tag == 0]))) == 1


def scanned(times):
    return "time,pump,level\n" + "".join(f"{time:.3f},{row // 20 % 2},1\n" for row, time in enumerate(times))


def gaps(file):
    return sum(isinstance(item, Gap) for item in file.items())


def test_missing_rows_and_steps_back_are_gaps_in_a_scanned_file(tmp_path):
    file = opened(tmp_path, scanned([*np.arange(0, 50, 0.055), *np.arange(90, 140, 0.055), *np.arange(60, 80, 0.055)]))
    assert file.rhythm.pace.resolution == pytest.approx(0.055)
    assert gaps(file) == 2
    assert "1 gap of over" in file.summary()


def test_a_long_silence_is_a_rest_in_a_log_of_changes(tmp_path):
    times = np.cumsum(np.random.default_rng(0).choice([0.1, 0.3, 2.0, 2.1, 9000.0], 300))
    content = "time,pump,level\n" + "".join(f"{time:.1f},{row % 2},\n" for row, time in enumerate(times))
    file = opened(tmp_path, content)
    assert gaps(file) == 0
    assert file.rhythm.pace.skew == pytest.approx(0.1)
    assert gaps(opened(tmp_path, content, history={"gap": "1h"})) > 10


def test_an_empty_cell_in_a_scanned_file_is_a_lost_value(tmp_path):
    content = scanned(np.arange(100.0)).replace("50.000,0,1", "50.000,0,")
    assert sum(math.isnan(value) for _, _, value in samples(opened(tmp_path, content))) == 1


def test_a_file_longer_than_a_chunk_loses_no_row(tmp_path):
    file = opened(tmp_path, scanned(np.arange(45_000) / 10))
    assert len(samples(file)) == 90_000
    assert gaps(file) == 0


def switches(folder, lines):
    content = "time,pump,level\n" + "".join(f"{1767225600 + row},{line}\n" for row, line in enumerate(lines))
    return opened(folder, content)


@pytest.mark.parametrize("odd", ["1,9", "1,-", ",11", "11,", "1, "])
def test_lines_of_one_length_are_read_like_any_others(tmp_path, odd):
    def outcome(last):
        try:
            return repr(samples(switches(tmp_path, ["0,1", "1,0"] * 3 + [odd, last])))
        except InputError as error:
            return str(error)

    assert outcome("0,1") == outcome("0,1.0")


def test_only_changes_leaves_out_repeats_but_for_the_last_row(tmp_path):
    file = switches(tmp_path, ["0,1", "0,1", "1,1", "1,1", "1,1"])
    batch = Batch.join([item for item in file.items(only_changes=True) if isinstance(item, Batch)])
    assert (batch.time - MIDNIGHT).tolist() == [0, 0, 2, 4, 4]
    assert batch.value.tolist() == [0, 1, 1, 1, 1]
