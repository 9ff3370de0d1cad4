import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.core.errors import CommandRefusedError
from agent.core.expression import Expression
from agent.core.reports import Notice
from agent.core.stream import Action, Gap
from testbed.plant import Plant, short
from testbed.press import SIGNALS, Press, states
from testbed.rig import raised


def linearised(how, raw):
    plant = Plant(f"tags.x.linearise = {{ {how} }}")
    plant.at(0, x=raw)
    return plant.output("x").value


@pytest.mark.parametrize(
    ("how", "raw", "value"),
    [
        ("kind = 'linear', raw = [4, 20], to = [0, 60]", 12, 30),
        ("kind = 'linear', raw = [0, 4095], to = [100, 0]", 4095, 0),
        ("kind = 'sqrt'", 1024, 2048.5),
        ("kind = 'sqrt', raw = [4, 20], to = [0, 500]", 8, 250),
        ("kind = 'sqrt', raw = [4, 20], to = [0, 500]", 3.9, 0),
        ("kind = 'sqrt', raw = [4, 20], to = [0, 500]", 0, None),
        ("kind = 'polynomial', a = [1, 2, 3]", 2, 17),
        ("kind = 'table', points = [[0, 0], [10, 5], [20, 50]]", 15, 27.5),
        ("kind = 'table', points = [[0, 0], [10, 5]]", 11, None),
        ("kind = 'platinum'", 5000, None),
        ("kind = 'thermocouple', type = 'L', points = [[0, 0], [7, 100], [15, 200]], cold_junction = 50", 7.5, 150),
    ],
)
def test_linearisation(how, raw, value):
    assert linearised(how, raw) == pytest.approx(value)


# Ohms or millivolts by degC, from the tables of IEC 60751, GOST 6651-2009 and NIST Monograph 175; then the table's
# last digit, in degC.
TABLES = {
    "kind = 'platinum'": ({-200: 18.52, -100: 60.26, 0: 100.0, 100: 138.51, 400: 247.09, 850: 390.48}, 0.02),
    "kind = 'platinum', r0 = 1000": ({-50: 803.06, 100: 1385.05, 200: 1758.56}, 0.003),
    "kind = 'platinum', alpha = 0.00391": ({-200: 17.24, -100: 59.64, 100: 139.11, 500: 283.85}, 0.02),
    "kind = 'copper'": ({-180: 20.53, -100: 56.54, -50: 78.46, 100: 142.80, 200: 185.60}, 0.02),
    "kind = 'copper', r0 = 50, alpha = 0.00426": ({-50: 39.35, 100: 71.30}, 0.02),
    "kind = 'thermocouple', type = 'K'": (
        {-200: -5.891, -100: -3.554, 100: 4.096, 500: 20.644, 1000: 41.276, 1300: 52.410},
        0.04,
    ),
    "kind = 'thermocouple', type = 'S'": ({0: 0.0, 100: 0.646, 500: 4.233, 1000: 9.587, 1600: 16.777}, 0.08),
    "kind = 'thermocouple', type = 'K', cold_junction = 25": ({100: 4.096 - 1.000}, 0.04),
}


@pytest.mark.parametrize("how", TABLES)
def test_thermometers_agree_with_the_published_tables(how):
    table, digit = TABLES[how]
    assert [linearised(how, signal) for signal in table.values()] == pytest.approx(list(table), abs=digit)


def test_an_implausible_value_goes_no_further_nor_does_what_is_computed_from_it():
    plant = Plant("tags.x.plausible = [0, 100]\ntags.y.expression = '2 * x'\nalarms.A = { tag = 'y', high = 150 }")
    assert plant.rows(50, 200) == []
    assert (plant.output("x"), plant.output("y")) == ((50, False), (100, False))
    assert states(plant.at(5, x=80)) == ["raised"]


def test_computed_tags_see_whole_instants_in_any_order_of_declaration():
    plant = Plant("""
        tags = { gap.expression = "double - 2 * x", double.expression = "x + x" }
        alarms.Glitch = { when = "gap != 0" }
    """)
    assert plant.rows(1, 5, 2, 9) == []
    assert plant.output("double").value == 18


def test_a_computed_tag_feeds_a_machine():
    press = Press()
    document = {"tags": {"back": {"expression": "not out"}}, "machines": {"Press": {"signals": [*SIGNALS[:2], "back"]}}}
    press.rig = press.rig.fork(document)
    assert raised(press.learn().cycle(stroke=9).run())[0].message.startswith("back did not go off")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("a + b * 2 ** 3 % 5", 6),
        ("0 < a < b and not a == b", 1),
        ("'Flow (m3/h)' - St1.Out", 1),
        ("max(a, b, 0) + abs(-a) + sqrt(4)", 7),
        ("bit(b, 0) + 2 * bit(b, 1)", 3),
        ("a / (b - 3) if b != 3 else true", 1),
        ("a / (b - 3)", math.nan),
        ("a ** 1e9 + 9 ** 9 ** 9", math.nan),
        ("sqrt(-a)", math.nan),
    ],
)
def test_expressions(text, value):
    expression, values = Expression(text), {"a": 2.0, "b": 3.0, "Flow (m3/h)": 5.0, "St1.Out": 4.0}
    assert expression.evaluate([values[tag] for tag in expression.tags]) == pytest.approx(value, nan_ok=True)


@pytest.mark.parametrize(
    "text",
    [
        "",
        "a >",
        "a = 1",
        "5 > 3",
        "open('f')",
        "a[0]",
        "(a + b).real",
        "lambda: a",
        "a if b",
        "abs(a, b)",
        "a in b",
        "a & b",
        "a\0",
        "-" * 60 + "a",
        "(" * 400 + "a" + ")" * 400,
        "a+" * 600 + "a",
    ],
    ids=lambda text: repr(text[:12]),
)
def test_what_is_no_expression_is_refused(text):
    with pytest.raises(ValueError, match=r"expression|not allowed|no tag|takes"):
        Expression(text)


@given(
    st.lists(
        st.sampled_from(["a", "1e308", "0", "-", "/", "**", "%", "(", ")", ",", "bit(", "not ", " and ", "<"]),
        max_size=12,
    )
)
def test_an_expression_is_refused_or_gives_a_number_or_invalid(parts):
    try:
        expression = Expression("".join(parts))
    except ValueError:
        return
    assert not math.isinf(expression.evaluate([-2.5] * len(expression.tags)))


def test_a_discrete_tag_has_texts_events_and_the_time_of_its_last_change():
    plant = Plant("tags.x = { states = { 0 = 'Shut', 1 = 'Open' }, events = true }")
    plant.rows(0, 0)
    plant.rig.engine.apply(plant.rig.batch([(60, {"x": 1}), (61, {"x": 1})]))
    assert plant.rig.engine.apply(plant.rig.batch([(62, {"x": 0}), (63, {"x": 7})])) == [
        Notice(62, "x", "changed from Open to Shut")
    ]
    plant.until(64)
    assert plant.output("x", "Text") == ("Shut", False)
    assert plant.output("x", "LastChange").value == "1970-01-01T00:01:02.000Z"


def test_a_manual_value_is_checked_journalled_and_survives_a_restart(tmp_path):
    plant = Plant("""
        tags.limit = { source = "manual", initial = 50, plausible = [0, 100] }
        alarms.A = { when = "x > limit" }
    """)
    assert plant.at(0, x=40) == []
    for wrong, cause in (("101", "plausible range"), ("nan", "not a number"), ("ten", "not a number")):
        with pytest.raises(CommandRefusedError, match=cause):
            plant.do("limit", Action.ENTER, wrong)

    assert plant.do("limit", Action.ENTER, "30") == [Notice(0, "limit", "30 was entered by hand", "ann")]

    assert states(plant.until(1)) == ["raised"]
    assert plant.restart(tmp_path) + plant.at(9, x=40) == []
    assert plant.output("limit") == (30, True)


def test_an_override_stands_in_for_a_bad_transmitter_until_it_is_released():
    plant = Plant("tags.x.override = true\nalarms.A = { tag = 'x', high = 10 }")
    plant.at(0, x=99)
    plant.do("x", Action.ENTER, "5")
    assert states(plant.at(1, x=math.nan) + plant.at(2, x=99)) == ["cleared"]
    assert plant.output("x", "Entered").value
    plant.do("x", Action.RELEASE)
    assert states(plant.until(3)) == ["raised"]


def test_a_value_from_a_higher_system_expires(tmp_path):
    plant = Plant(
        "tags.rho = { source = 'system', expires = '1h', alarm_invalid = true, initial = 0.7 }\ntags.x.publish = true"
    )
    plant.at(10, x=0)
    assert "higher system" in plant.do("rho", Action.ENTER, "0.72")[0].message
    assert short(plant.until(9000)) == [(3610, "rho.Invalid", "raised")]
    plant.do("rho", Action.ENTER, "0.73")
    plant.until(9001)
    plant.restart(tmp_path)
    assert states(plant.at(99_000, x=0)) == ["raised"]


def test_a_time_counter_runs_alarms_on_time_and_survives_a_restart(tmp_path):
    plant = Plant("tags.hours = { kind = 'time_counter', of = 'pump', preset = '1h' }")
    assert plant.at(0, pump=1) + plant.at(1000, pump=0) + plant.at(2000, pump=1) + plant.at(2500, pump=math.nan) == []
    assert plant.at(3000, pump=1) + plant.until(3100) + plant.restart(tmp_path) == []
    assert plant.output("hours").value == 1600

    assert short(plant.at(10_000, pump=1) + plant.until(20_000)) == [(12_000, "hours.Preset", "raised")]

    assert plant.restart(tmp_path) + plant.at(20_000, pump=1) == []
    assert plant.do("hours", Action.SET_PRESET, "4h")[-1].state == "cleared"
    plant.do("hours", Action.ZERO)
    plant.restart(tmp_path)
    assert (plant.output("hours").value, plant.output("hours", "Preset").value) == (0, 4 * 3600)


@pytest.mark.parametrize(("edge", "count"), [("rising", 2), ("falling", 3), ("both", 5)])
def test_a_pulse_counter_counts_edges_between_valid_values(tmp_path, edge, count):
    plant = Plant(f"tags.n = {{ kind = 'pulse_counter', of = 'x', edge = '{edge}' }}")
    plant.rows(1, 0, 1, math.nan, 1, 0, 1)
    plant.restart(tmp_path)
    plant.rows(1, 0, start=50)
    assert plant.output("n").value == count


def test_a_changed_configuration_replaces_the_operators_preset(tmp_path):
    text = "tags.n = { kind = 'external_counter', preset = 100 }"
    plant = Plant(text)
    assert states(plant.at(0, n=100)) == ["raised"]
    plant.do("n", Action.SET_PRESET, "200")
    plant.rig.apply(Gap("lost"))
    plant.restart(tmp_path, text.replace("100", "150"))
    assert plant.output("n", "Preset").value == 150
