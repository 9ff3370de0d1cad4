"""A press cell of three cylinders, whose life tests script cycle by cycle."""

from random import Random

from agent.core.reports import AlarmEvent, Notice, Transition
from agent.core.stream import Advance, Command, Gap, HealthyHistory, SamplingPace
from agent.store.store import read_snapshot
from testbed.prepared import prepared, save_snapshot
from testbed.rig import Rig

CYLINDERS = ("clamp", "press", "eject")
CYCLE = ["part", *(f"{name}_{member}" for name in CYLINDERS for member in ("valve", "home", "out"))]
PROGRAM = ("clamp_out", "press_out", "press_home", "clamp_home", "eject_out", "eject_home")
"""Each stroke, by the switch that ends it."""
STROKE = 2.0
ABNORMAL, STOPPED = "Cell.Abnormal", "Cell.Stopped"
_PACE = SamplingPace(0.05, 0.05)
_PANEL = {"door": 0, "air_ok": 1, "auto": 1, "recipe": 1}


def told(events, alarm=ABNORMAL):
    """The events that tell of a finding, and do not only reword the alarm."""
    findings = (each for each in events if each.state in (Transition.RAISED, Transition.UPDATED))
    return [each for each in findings if each.alarm == alarm and not each.details.get("restated")]


def suspects(events):
    """The first suspect of each finding."""
    return [event.details["suspects"][0] for event in told(events)]


class Cell:
    """Three cylinders that move in turn, and the engine that watches them.

    `also` are further members of `signals`, `values` the first values of further tags.
    """

    def __init__(self, also=(), values=(), tags=(), seed=0, **settings):
        self.document = {"tags": dict(tags), "machines": {"Cell": {"signals": [*CYCLE, *also], **settings}}}
        self.rig = Rig(self.document, _PACE)
        self.random = Random(seed)
        self.now = 1_767_225_600.0
        self.values = {name: int(name.endswith("home")) for name in CYCLE} | _PANEL | {"force": 0.0} | dict(values)
        self.dead = {}
        """The switches that have failed, with the value that each shows."""
        self.pace, self.force, self.program = 1.0, 50.0, PROGRAM
        self.notices = []
        self.rows = [(self.now, dict(self.values))]

    @property
    def machine(self):
        return self.rig.engine.assets["Cell"]

    @property
    def active(self):
        return set(self.rig.engine.book.active)

    @property
    def explanation(self):
        return self.output("Explanation")

    def alarm(self, name=ABNORMAL):
        return self.rig.engine.book.states[name]

    def output(self, name):
        return self.machine.outputs(self.rig.engine.now)[name].value

    def step(self, seconds, **values):
        self.now += seconds
        self.values |= values
        self.rows.append((self.now, values | self.dead))
        return self

    def begin(self, wait=None):
        """A part arrives."""
        return self.step(wait or self.random.uniform(3, 20), part=1)

    def set_off(self, switch):
        """The beginning of the stroke that this switch ends."""
        cylinder, end = switch.split("_")
        self.step(0.6, **{f"{cylinder}_valve": int(end == "out")})
        return self.step(0.5, **{f"{cylinder}_{'home' if end == 'out' else 'out'}": 0})

    def strokes(self, switches, **seconds):
        for switch in switches:
            self.set_off(switch)
            length = seconds.get(switch, STROKE * self.pace) * self.random.gauss(1, 0.01)
            if switch == "press_out":
                for _ in range(4):
                    self.step(length / 8, force=self.random.gauss(self.force, 0.3))
                self.step(length / 2, press_out=1, force=0.0)
            else:
                self.step(length, **{switch: 1})
        return self

    def end(self):
        return self.step(0.6, part=0)

    def cycle(self, count=1, wait=None, **seconds):
        """`seconds` has the lengths of the strokes that differ from the usual."""
        for _ in range(count):
            self.begin(wait).strokes(self.program, **seconds).end()
        return self

    def jam(self, switch):
        return self.cycle(**{switch: 20.0})

    def jog(self, moves=12):
        """Strokes in no order and of any length. It ends at home."""
        for _ in range(moves):
            name = self.random.choice(CYLINDERS)
            switch = f"{name}_{'home' if self.values[f'{name}_valve'] else 'out'}"
            self.step(self.random.uniform(1, 9)).strokes([switch], **{switch: self.random.uniform(1, 6)})
        return self.strokes([f"{name}_home" for name in CYLINDERS if self.values[f"{name}_valve"]])

    def run(self, then=0.3):
        """Feed what is scripted, and let `then` seconds pass. Returns the alarms' events."""
        rows, self.rows = self.rows, []
        self.now += then
        return self.apply(self.rig.batch(rows), Advance(self.now))

    def apply(self, *items):
        return self._sorted_out([event for item in items for event in self.rig.engine.apply(item)])

    def learn(self, cycles=40):
        """A lesson of what is scripted, and of this many healthy cycles after it."""
        self.apply(HealthyHistory(begins=True))
        self.cycle(cycles).run()
        self.apply(HealthyHistory(begins=False))
        return self

    def teach(self, action, argument="", user="ann"):
        """Returns the answer."""
        known = len(self.notices)
        self.apply(Command("Cell", action, str(argument), user))
        return " ".join(self.notices[known:])

    def gap(self, seconds=5.0):
        self.run()
        self.apply(Gap("lost"))
        return self.step(seconds, **self.values)

    def save(self, place):
        save_snapshot(place, self.rig.engine.snapshot())

    def restart(self, folder):
        """Through a real store."""
        self.run()
        self.apply(Gap("stopping"))
        self.save(folder / "plantwatch.db")
        return self.start_from(folder / "plantwatch.db")

    def start_from(self, place):
        self.rig = Rig(self.document, _PACE)
        self._sorted_out(self.rig.engine.restore(read_snapshot(place)))
        self.rows = []
        return self.step(5.0, **self.values)

    def write_csv(self, path):
        """Takes what is scripted."""
        names, held = self.rig.engine.tags, {}
        lines = [",".join(["time", *names])]
        for time, values in self.rows:
            held |= values
            lines.append(",".join([f"{time:.3f}", *(str(held[name]) for name in names)]))
        path.write_text("\n".join(lines) + "\n", "utf-8")
        self.rows = [(self.now, self.values | self.dead)]

    def _sorted_out(self, events):
        self.notices += [event.message for event in events if isinstance(event, Notice)]
        return [event for event in events if isinstance(event, AlarmEvent)]


@prepared
def learned_cell(*arguments, **settings):
    return Cell(*arguments, **settings).learn()
