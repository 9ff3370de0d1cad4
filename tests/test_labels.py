import math
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.core.labels import code_of, label_of


@pytest.mark.parametrize(("text", "number"), [("42", 42), (" -7\t", -7), ("0", 0), ("42.0", 42), ("42\0\0", 42)])
def test_a_plain_integer_stands_for_itself(text, number):
    assert code_of(text) == number
    assert label_of(number) == str(number)


@pytest.mark.parametrize("text", ["A-1042", "0042", "1.10", "1,000", "12E3", "Größe 2", "9" * 16, "9" * 30])
def test_any_other_text_comes_back_as_it_was(text):
    assert code_of(f" {text} ") == code_of(text) >= 2**52
    assert label_of(code_of(text)) == text


@given(st.text(st.characters(), max_size=200))
def test_every_text_has_a_whole_code_and_a_short_printable_label(text):
    code = code_of(text)
    assert code.is_integer()
    assert abs(code) < 2**53
    assert label_of(code).isprintable()
    assert 0 < len(label_of(code)) <= 80


def test_texts_that_look_the_same_have_one_code():
    assert code_of("Gro\N{COMBINING DIAERESIS}ße\N{NO-BREAK SPACE}2") == code_of("Größe 2")


def test_long_texts_that_begin_alike_keep_labels_of_their_own():
    assert label_of(code_of("x" * 100 + "a")) != label_of(code_of("x" * 100 + "b"))


@pytest.mark.process
def test_another_process_gives_the_same_code():
    script = "from agent.core.labels import code_of; print(code_of('A-1042'))"
    assert float(subprocess.check_output([sys.executable, "-c", script], timeout=60)) == code_of("A-1042")


def test_a_forgotten_text_has_a_fallback_until_it_is_seen_again():
    code = code_of("old")
    for number in range(20_000):
        code_of(f"serial {number}")
    assert label_of(code).startswith("#")
    assert label_of(code_of("old")) == "old"


def test_a_value_that_is_no_recipe_has_a_label_too():
    assert [label_of(each) for each in (1.5, math.nan, 1e300, -0.0)] == ["1.5", "nan", "1e+300", "0"]
