from pathlib import Path

import pytest

from agent.config.load import load_settings, store_place
from agent.config.units import to_absolute_bar, to_kelvin
from agent.config.values import NodeAddress, parse_duration, parse_node
from agent.core.errors import InputError

GATE = '[machines.Gate]\nsignals = ["a", "b"]\n'
LIMIT = '[alarms.A]\ntag = "x"\nhigh = 5\n'
VALVE = '[regulators.V]\nposition = "x"\nflow = "q"\ninlet = "a"\noutlet = "b"\n'


def load(folder, text, **options):
    path = folder / "plant.toml"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_settings(path, **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "nothing to watch"),
        ("[machines.Gate\n", "line 1"),
        (GATE + "setle = '1s'", "machines.Gate.setle: unknown key; did you mean 'settle'"),
        (GATE.replace("machines", "machine"), "did you mean 'machines'"),
        (GATE + "settle = 5", "machines.Gate.settle: 5 is not a duration"),
        (GATE + "margin = nan", "machines.Gate.margin"),
        (GATE + "analog = ['a']", "a is listed twice"),
        (GATE + "groups = { g = ['c'] }", "c is not among the machine's signals"),
        (GATE + "waits = [{ a = 'on' }]", "machines.Gate.waits"),
        ("[machines.Gate]\nsignals = 'a'", "must be a list"),
        ("[machines.Gate]\nsignals = ['a', 3]", r"signals \(item 2\): must be a text"),
        ("[machines.Gate]", "machines.Gate.signals: missing"),
        ("machines = 3", "machines: must be a table"),
        ("[machines]\nGate = 3", "machines.Gate: must be a table"),
        (GATE.replace("Gate", "'A.B'"), "no dot"),
        (GATE.replace("Gate", "System"), "System is kept"),
        (GATE + "[tags]\na = { node = 'Gate.Open' }", "tags.a.node: 'Gate.Open' is not a node id"),
        (GATE + "[source]\nurl = 'http://plc'", "not an OPC UA address"),
        (GATE + "[store]\nurl = 'mysql://x'", "store.url"),
        (GATE + "[store]\nurl = 'postgresql://x'", "needs a name"),
        (GATE + "[store]\nkeep = '1h'", "at least"),
        (GATE + "[source]\nurl = 'opc.tcp://a:1'\nstandby = 'opc.tcp://a:1'", "the other module"),
        (GATE + "[sources.manual]\nurl = 'opc.tcp://a:1'", "means something else"),
        (GATE + "[sources.boiler]\nurl = 'opc.tcp://a:1'\n[tags]\na.source = 'boilr'", "did you mean 'boiler'"),
        (GATE + "[history]\ntimezone = 'Mars'", "not a time zone"),
        (GATE + "[history]\nencoding = 'rot13'", "no such encoding"),
        (VALVE + "fluid = 'steam'", "'gas' or 'liquid'"),
        (VALVE + "twin = 'W'", "no other regulator named 'W'"),
        (VALVE + "limit = -1", "regulators.V.limit: must be greater than 0"),
        (VALVE + "ranges = { flow = [9, 1] }", "lower end first"),
        (VALVE + "[tags]\na = { unit = 'furlong' }", "no known pressure unit"),
        (VALVE.replace('"b"', '"a"'), "two different measurements"),
        (VALVE + GATE.replace("Gate", "V"), "a machine has this name too"),
        ("tags.x.limits = { h = 9, hh = 8 }", r"tags.x: the limits are inconsistent: H \(9\) must be below HH"),
        ("tags.x = { plausible = [0, 5], limits.h = 9 }", "must be below plausible high"),
        ("alarms.A = { tag = 'x', high = 5, low = 4, deadband = 1 }", "alarms.A: the limits are inconsistent"),
        (
            LIMIT + "timer = { kind = 'zones', n = 1, above = [2, 3], below = [1, 0] }",
            "alarms.A: the zones are inconsistent",
        ),
        (LIMIT + "timer = { kind = 'm-of-n', m = 5, n = 4 }", "alarms.A.timer: m-of-n needs m <= n"),
        (LIMIT + "timer = { kind = 'reset', n = 4, m = 2 }", "the reset timer takes no m"),
        (LIMIT + "filter = { kind = 'mean' }", "alarms.A.filter: the mean filter needs window"),
        (LIMIT + "filter = { kind = 'mean', widow = 3 }", "did you mean 'window'"),
        (LIMIT + "preset = 'flow'", "give `range`"),
        (LIMIT + "frozen = '1m'", "a frozen-value alarm takes no high"),
        (LIMIT + "parent = 'B'", "alarms.A.parent: there is no alarm named 'B'"),
        (LIMIT + "parent = 'A'", "each other's parents: A -> A"),
        (LIMIT + "state = 'P'\nsuppress_in = ['off']\n[states.P]", "P has no state 'off'"),
        (LIMIT + "enable = 'pump =='", "alarms.A.enable: 'pump ==' is not an expression"),
        ("alarms.A.tag = 'x'", "give it `high`"),
        (GATE + "[alarms.'Gate.Abnorml']\nlatch = true", "did you mean 'Gate.Abnormal'"),
        ("tags.x.limits.h = 1\nalarms.'x.H' = { tag = 'y', high = 1 }", "two alarms would have this name"),
        (
            "[tags]\na.expression = 'b + 1'\nb = { kind = 'total', of = 'c' }\nc.expression = 'a'",
            "each other: a -> b -> c -> a",
        ),
        ("tags.a.expression = 'a + 1'", "computed from each other: a -> a"),
        ("tags.a.expression = '" + "b + " * 300 + "b'", "tags.a.expression: the expression has 1,201 characters"),
        ("tags.a.expression = '__import__(\"os\")'", "tags.a.expression: .* is not allowed"),
        ("tags.a = { kind = 'orifice', dp = 'x' }", "tags.a: a tag of kind orifice needs bore"),
        ("tags.a = { kind = 'time_counter', of = 'x', preset = 'soon' }", "tags.a.preset: "),
        ("tags.a.linearise = { kind = 'thermocouple', type = 'L' }", "needs points"),
        ("tags.a = { source = 'manual', node = 'i=1' }", "takes no node"),
        (bytes(range(99)) * 9 + bytes(500) + b"x", "not a text file"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_a_mistake_is_named_with_its_file(tmp_path, text, message):
    with pytest.raises(InputError, match=message) as error:
        load(tmp_path, text)
    assert "plant.toml" in str(error.value)


def test_every_mistake_is_reported_at_once(tmp_path):
    text = GATE + "colour = 1\n" + VALVE + "steady = 'soon'\ntwin = 'W'\n[source]\nurl = 'opc.tcp://127.0.0.1:4840'"
    with pytest.raises(InputError) as error:
        load(tmp_path, text, live=True)
    keys = {line.split(":")[0].strip() for line in str(error.value).splitlines()[1:]}
    expected = {"machines.Gate.colour", "regulators.V.steady", "regulators.V.twin"}
    assert keys == expected | {f"tags.{name}" for name in "abxq"}


def test_a_password_in_an_address_is_refused_without_being_repeated(tmp_path):
    with pytest.raises(InputError) as error:
        load(tmp_path, GATE + "[source]\nurl = 'opc.tcp://me:secret@127.0.0.1:4840'")
    assert "secret" not in str(error.value)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_files_saved_on_windows_are_read(tmp_path, encoding):
    assert load(tmp_path, GATE.replace("\n", "\r\n").encode(encoding)).machines["Gate"].signals == ["a", "b"]


def test_the_store_is_found_relative_to_the_configuration(tmp_path):
    assert store_place(load(tmp_path, GATE)) == tmp_path / "plantwatch.db"
    assert store_place(load(tmp_path, GATE + "[store]\nurl = 'sqlite:////var/x.db'")) == Path("/var/x.db")


@pytest.mark.parametrize(
    ("text", "seconds"), [("100ms", 0.1), ("0s", 0), ("5m", 300), ("1h 30min", 5400), ("1.5d", 129600)]
)
def test_durations(text, seconds):
    assert parse_duration(text) == pytest.approx(seconds)


def test_node_ids():
    assert parse_node("ns=2;s=Gate.Open;1") == NodeAddress(2, "Gate.Open;1")
    assert parse_node("nsu=urn:plc;i=7") == NodeAddress("urn:plc", 7)


def test_units():
    assert to_absolute_bar(None) == to_absolute_bar("barg") == (1.0, 1.01325)
    assert to_absolute_bar("kPa (a)") == (0.01, 0.0)
    assert to_absolute_bar("Pa").offset == to_absolute_bar("psig").offset == 1.01325
    scale, offset = to_kelvin("°F")
    assert 32 * scale + offset == pytest.approx(273.15)


@pytest.mark.parametrize(("name", "page"), [("Füllstand", "cp1252"), ("Уровень", "cp1251")])
def test_a_windows_code_page_is_read_too(tmp_path, name, page):
    text = f"# {name}\r\n[machines.M]\r\nsignals = ['{name}']"
    assert load(tmp_path, text.encode(page)).machines["M"].signals == [name]
