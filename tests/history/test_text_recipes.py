import csv
import io
import math

import pytest

from agent.config.settings import Settings
from agent.core.batch import Batch
from agent.core.labels import code_of, label_of
from agent.history.grid import _RowSorter
from agent.history.reader import HistoryFile
from tests.history.test_forms import xlsx

TAGS = ["pump", "part", "level"]
PARTS = ["A-1042", "0042", "42", "10.25", "1,5", "Größe 2", "#12", "Badge", "2026-01-05", "12E3", "A-1042"]


def read(folder, content, **tables):
    """Each tag's samples, with None for a bad one and the recipe as its labels."""
    path = folder / "history.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    machine = {"signals": ["pump"], "analog": ["level"], "recipe": "part"}
    settings = Settings.model_validate({"machines": {"M": machine}, **tables})
    file = HistoryFile(path, settings, settings.history, TAGS, [TAGS])
    batch = Batch.join([item for item in file.items() if isinstance(item, Batch)])
    return {
        tag: [
            None if math.isnan(value) else label_of(value) if tag == "part" else value
            for value in batch.usable_values()[batch.tag == at].tolist()
        ]
        for at, tag in enumerate(TAGS)
    }


def stamp(second):
    return f"2026-01-01T00:00:{second:02}"


def wide(parts, level="1.5", time=stamp):
    return [["time", *TAGS], *([time(at), at % 2, part, level] for at, part in enumerate(parts))]


def long(parts, level="1.5", time=stamp):
    rows = wide(parts, level, time)[1:]
    return [["time", "tag", "value"], *([row[0], TAGS[at], row[at + 1]] for row in rows for at in (1, 0, 2))]


def text(rows, **how):
    csv.writer(out := io.StringIO(), **how).writerows(rows)
    return out.getvalue()


FORMS = {
    "commas": lambda layout: text(layout(PARTS)),
    "all quoted": lambda layout: text(layout(PARTS), quoting=csv.QUOTE_ALL),
    "blank before a quote": lambda layout: text(layout(PARTS)).replace(',"', ', "'),
    "padded": lambda layout: text(layout([f" {part}  " for part in PARTS])),
    "decimal commas": lambda layout: text(layout(PARTS, "1,5"), delimiter=";"),
    "decimal points": lambda layout: text(layout(PARTS[4:] + PARTS[:4]), delimiter=";"),
    "seconds": lambda layout: text(layout(PARTS, time=str)),
    "code page": lambda layout: text(layout(PARTS)).encode("cp1252"),
    "workbook": lambda layout: xlsx(layout([42 if part == "42" else part for part in PARTS], 1.5)),
}


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_keeps_the_texts_and_the_numbers_beside_them(tmp_path, layout, form):
    found = read(tmp_path, FORMS[form](layout))
    assert found["part"] == (PARTS[4:] + PARTS[:4] if form == "decimal points" else PARTS)
    assert found["level"] == [1.5] * len(PARTS)
    assert found["pump"] == [at % 2 for at in range(len(PARTS))]


@pytest.mark.parametrize("parts", [PARTS, ["0042", "042", "42"], ["", "", ""]])
def test_a_recipe_column_keeps_a_file_on_the_fast_path(tmp_path, monkeypatch, parts):
    monkeypatch.delattr(_RowSorter, "data_rows")
    assert read(tmp_path, text(wide(parts)))["part"] == [part for part in parts if part]


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("mark", ["Bad", "BadNotConnected", "I/O Timeout", "NaN", "#N/A", "#WERT!", "inf", "NULL", "?"])
def test_a_mark_for_a_bad_value_is_no_recipe(tmp_path, layout, mark):
    assert read(tmp_path, text(layout(["A", mark, "B"])))["part"] == ["A", None, "B"]


def test_a_quality_column_counts(tmp_path):
    rows = [[*row, quality] for row, quality in zip(wide("ABC"), ["part quality", 192, 0, 192], strict=True)]
    assert read(tmp_path, text(rows))["part"] == ["A", None, "C"]


@pytest.mark.parametrize("layout", [wide, long])
@pytest.mark.parametrize("cells", [["1", "", "", "2", ""], ["1"] * 9 + ["", "2"]])
def test_an_empty_cell_means_what_it_does_in_any_column(tmp_path, layout, cells):
    rows = layout(cells)
    as_level = [[{"part": "level", "level": "part"}.get(cell, cell) for cell in row] for row in rows]
    expected = [value and label_of(value) for value in read(tmp_path, text(as_level))["level"]]
    assert read(tmp_path, text(rows))["part"] == expected


def test_an_integer_is_the_same_recipe_however_it_was_exported(tmp_path):
    cells = ["42", "42.0", "42.000", "4.200000e+01", "Large"]
    found = read(tmp_path, text(wide(cells)), tags={"part": {"states": {"42": "Large"}}})
    assert found["part"] == [label_of(code_of("42"))] * len(cells)


@pytest.mark.parametrize("layout", [wide, long])
def test_text_in_another_tag_stays_bad(tmp_path, layout):
    content = text(layout("ABC")).replace("1.5", "A-1042", 1)
    assert read(tmp_path, content)["level"] == [None, 1.5, 1.5]
