import json
import shutil
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[2] / "examples"


def lines(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.fixture
def learned(tmp_path, plantwatch):
    shutil.copy(EXAMPLES / "sim.toml", tmp_path)
    plantwatch("sim", "--csv", "healthy.csv", "--duration", "2h")
    return plantwatch("learn", "sim.toml", "healthy.csv")


def test_replay_reports_the_faults_in_time_order_and_leaves_the_store_alone(tmp_path, plantwatch, learned):
    assert "Gate: watching" in learned.stdout
    assert "waits, which never overrun: [x7 on, y6 on]" in learned.stdout
    faults = ("--fault", "Gate.Jam@10m-15m", "--fault", "Station.RV32_Erosion@30m-40m")
    plantwatch("sim", "--csv", "faulty.csv", "--seed", 1, "--duration", "1h", *faults)
    store = (tmp_path / "plantwatch.db").read_bytes()

    events = lines(plantwatch("replay", "sim.toml", "faulty.csv", "--json"))

    assert [(event["alarm"], event["state"]) for event in events] == [
        (alarm, state) for alarm in ("Gate.Abnormal", "RV32.Deviation") for state in ("raised", "cleared")
    ]
    assert list(events[0]) == ["time", "alarm", "state", "message", "details"]
    assert "2026-01-01T00:10:00.000Z" < events[0]["time"] < "2026-01-01T00:15:00.000Z"
    assert "2 alarms raised" in plantwatch("replay", "sim.toml", "faulty.csv").stderr
    assert (tmp_path / "plantwatch.db").read_bytes() == store


def test_a_wrong_file_gives_one_message_and_leaves_the_store_alone(tmp_path, plantwatch, learned):
    store, rows = (tmp_path / "plantwatch.db").read_bytes(), (tmp_path / "healthy.csv").read_text().splitlines()
    (tmp_path / "late.csv").write_text("\n".join([*rows, *rows[1:], rows[-1].replace("2026-01", "2026-41"), rows[-1]]))
    (tmp_path / "idle.csv").write_text("\n".join(rows[:3]))
    causes = {
        "late.csv": f"line {2 * len(rows)}",
        "none.csv": "No such file",
        "sim.toml": "none of the columns",
        ".": "directory",
    }

    for name, cause in {**causes, "idle.csv": "no signal of Gate changes"}.items():
        result = plantwatch("learn", "--fresh", "sim.toml", name, status=2)
        assert result.stdout == ""
        assert cause in result.stderr.splitlines()[-1]
        assert result.stderr.count("plantwatch: ") == 1
    assert (tmp_path / "plantwatch.db").read_bytes() == store


def test_a_fault_in_the_very_last_row_is_judged(tmp_path, plantwatch):
    (tmp_path / "plant.toml").write_text("machines.M.signals = ['a', 'b']")
    rows = "t,a,b\n" + "".join(f"{7 * cycle},0,0\n{7 * cycle + 2.3},1,0\n" for cycle in range(30))
    (tmp_path / "healthy.csv").write_text(rows)
    (tmp_path / "faulty.csv").write_text(rows + "206.1,1,1\n")
    plantwatch("learn", "plant.toml", "healthy.csv")
    assert lines(plantwatch("replay", "plant.toml", "healthy.csv", "--json")) == []
    assert "b came on unexpectedly" in plantwatch("replay", "plant.toml", "faulty.csv").stdout


def test_a_file_may_serve_only_one_of_the_assets(tmp_path, plantwatch, learned):
    agents = plantwatch("agents", "sim.toml").stdout
    plantwatch("sim", "--csv", "station.csv", "--hourly", "--duration", "5d")

    assert "Gate: left out" in plantwatch("learn", "--fresh", "sim.toml", "station.csv").stderr

    assert plantwatch("agents", "sim.toml").stdout == agents
    assert len(lines(plantwatch("regulators", "sim.toml", "--json"))[0]["old_baselines"]) == 1


@pytest.mark.parametrize("command", [["check"], ["run"], ["learn", "x.csv"], ["replay", "x.csv"], ["agents"]])
def test_a_wrong_configuration_gives_status_2_and_makes_no_store(tmp_path, plantwatch, command):
    (tmp_path / "plant.toml").write_text("[machines.Gate]\nsignal = ['a']\n")
    result = plantwatch(command[0], "plant.toml", *command[1:], status=2)
    assert "machines.Gate.signal: unknown key; did you mean 'signals'?" in result.stderr
    assert [each.name for each in tmp_path.iterdir()] == ["plant.toml"]


def test_check_says_what_a_changed_configuration_will_cost(tmp_path, plantwatch, learned):
    config = tmp_path / "sim.toml"
    config.write_text(config.read_text().replace('"x6", ', "").replace("regulators.RV32", "regulators.RV33"))
    output = plantwatch("check", "sim.toml").stdout
    assert "x6 left its group" in output
    assert "the store also holds RV32" in output


def test_wear_from_history_end_to_end(tmp_path, plantwatch):
    config = shutil.copy(EXAMPLES / "station-history.toml", tmp_path)
    plantwatch("sim", "--csv", "station.csv", "--hourly", "--duration", "260d", "--wear", 12)

    replayed = plantwatch("replay", config, "station.csv", "--json")
    assert [event["alarm"] for event in lines(replayed) if "Wear" in event["alarm"]] == ["RV32.Wear"]
    assert "not judged: the valve is closed" in replayed.stderr
    assert not (tmp_path / "station.db").exists()

    assert "RV32.Wear" in plantwatch("learn", config, "station.csv").stdout
    worn, twin = lines(plantwatch("regulators", config, "--json"))
    assert worn["Drift"] > 1 > abs(twin["Drift"])
    assert "RV32.Wear" in worn["active"]
    assert "RV32.Wear" in plantwatch("regulators", config).stdout

    (search,) = lines(plantwatch("pairs", config, "station.csv", "--regulator", "RV32", "--json"))
    assert 0 < search["counts"][0]["pairs"] < search["counts"][2]["pairs"]
    assert search["trend"][-1]["error"] > 0.5
    plantwatch("sim", "--csv", "short.csv", "--hourly", "--duration", "40d")
    assert "mean error %" in plantwatch("pairs", config, "short.csv").stdout


def test_limit_alarms_by_pattern_on_a_files_columns(tmp_path, plantwatch):
    (tmp_path / "plant.toml").write_text("""
        tags.sum = { kind = "total", of = "Flow", per = "1m" }
        tags.due = { kind = "datetime" }
        alarms.Hot = { tag = "TT*", high = 80, timer = { kind = "reset", n = 3 }, enable = "Flow > 0" }
    """)
    rows = [(20, 20, 5), (90, "Bad", 5), (90, 90, 5), (90, 90, 5), (90, 90, 5), (90, 90, 0)]
    body = "".join(f"2026-01-01 00:0{at}:00,{a},{b},{flow},2027-01-01\n" for at, (a, b, flow) in enumerate(rows))
    (tmp_path / "rows.csv").write_text("time,TT1,TT2,Flow,due\n" + body)
    assert "fits no tag yet" in plantwatch("check", "plant.toml").stdout

    result = plantwatch("replay", "plant.toml", "rows.csv", "--json")

    assert [(event["time"][14:16], event["alarm"], event["state"]) for event in lines(result)] == [
        ("03", "Hot.TT1", "raised"),
        ("04", "Hot.TT2", "raised"),
        ("05", "Hot.TT1", "cleared"),
        ("05", "Hot.TT2", "cleared"),
    ]
    assert "Today 22.5" in result.stderr
    assert "nothing to learn" in plantwatch("learn", "plant.toml", "rows.csv", status=2).stderr
    (tmp_path / "other.csv").write_text("time,Flow\n0,1\n")
    assert "'TT*' fits no tag" in plantwatch("replay", "plant.toml", "other.csv", status=2).stderr


def test_a_value_that_never_changes_again_alarms_on_time_in_a_log_of_changes(tmp_path, plantwatch):
    (tmp_path / "plant.toml").write_text("alarms.High = { tag = 'p', high = 34, timer = { kind = 'reset', n = 4 } }")
    (tmp_path / "changes.csv").write_text("time,p\n0,30\n10,31\n20,35\n86400,35\n")
    (event,) = lines(plantwatch("replay", "plant.toml", "changes.csv", "--json"))
    assert event["time"] == "1970-01-01T00:00:23.000Z"


def test_init_from_a_file_writes_a_configuration_that_learns_and_replays(tmp_path, plantwatch):
    plantwatch("sim", "--csv", "sample.csv", "--duration", "2h")
    plantwatch("init", "sample.csv", "-o", "proposed.toml")
    assert "Gate: watching" in plantwatch("learn", "proposed.toml", "sample.csv").stdout
    assert "Abnormal" not in plantwatch("replay", "proposed.toml", "sample.csv", "--json").stdout
