from agent.daemon import load
from agent.daemon.load import LoadMeter


def test_only_lasting_work_is_an_overload_and_calm_ends_it(monkeypatch):
    clock = {"wall": 0.0, "cpu": 0.0}
    monkeypatch.setattr(
        load, "time", type("Clocks", (), {"monotonic": lambda: clock["wall"], "thread_time": lambda: clock["cpu"]})
    )
    meter, told = LoadMeter(), []
    for share in [1.0] * 4 + [0.2] + [0.95] * 5 + [0.2] * 10:
        clock.update(wall=clock["wall"] + 1, cpu=clock["cpu"] + share)
        meter.beat(1.0)
        told.append(meter.problem is not None)
    assert told == [False] * 9 + [True] * 10 + [False]
