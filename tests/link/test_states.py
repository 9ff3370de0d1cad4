"""The table of states, and the supervisor that runs it, without a socket."""

import random
import re
from itertools import product

import numpy as np
import pytest

from agent.config.link_settings import SourceSettings
from agent.core.batch import Batch
from agent.core.stream import Advance, Gap, Pause, SamplingPace
from agent.link import states
from agent.link.cycles import Cycle
from agent.link.effects import Deliver, JournalGap, ReportLoss, Review
from agent.link.liveness import LEAST_SILENCE
from agent.link.redundancy import ModuleChoice
from agent.link.states import TRANSITIONS, Action, Event, ImpossibleEventError, State, transition
from agent.link.supervisor import Supervisor, next_retry, patience_after

NOW = 1.8e9
PATIENCE = patience_after(LEAST_SILENCE)
FIRST, SECOND = "opc.tcp://first:1", "opc.tcp://second:1"
ROWS = [(state, event, *step) for state, row in TRANSITIONS.items() for event, step in row.items()]


def reachable_from(start):
    reached = [start]
    for state in reached:
        reached += {step.state for step in TRANSITIONS[state].values()}.difference(reached)
    return set(reached)


@pytest.mark.parametrize("start", State)
def test_every_state_can_be_reached_from_every_other(start):
    assert reachable_from(start) == set(State)


def test_every_pair_is_listed_but_the_silence_of_a_link_that_is_lost_already():
    unlisted = {(state, event) for state, event in product(State, Event) if event not in TRANSITIONS[state]}
    assert unlisted == {(state, Event.SILENCE) for state in states.LOST}
    for state, event in unlisted:
        with pytest.raises(ImpossibleEventError, match=state.name):
            transition(state, event)
    assert {action for *_, actions in ROWS for action in actions} == set(Action)


def test_the_table_keeps_the_rules_of_its_comment():
    for state, event, following, actions in ROWS:
        was_judging = state in states.JUDGING
        judging = following in states.JUDGING
        breaks = was_judging and event not in (Event.DATA, Event.CHANNEL_BROKE)
        restarts = judging and (breaks or not was_judging)
        assert (Action.SEND_GAP in actions) == breaks, (state, event)
        assert Action.OPEN_GAP in actions or not breaks, (state, event)
        assert bool({Action.RESTATE, Action.DELIVER_LATE}.intersection(actions)) == restarts, (state, event)
        assert (Action.CLOSE_GAP in actions) == restarts, (state, event)
        assert Action.REPORT_LOST in actions or state in states.LOST or following not in states.LOST, (state, event)
        assert following in states.LOST or event is not Event.SILENCE, state


class Link:
    """A supervisor on a made-up clock, with all that it has asked for."""

    def __init__(self, standby=None):
        source = SourceSettings(url=FIRST, standby=standby)
        self.modules = ModuleChoice(source)
        self.supervisor = Supervisor(source, ["a", "b"], self.modules)
        self.now = 0.0
        self.server_ahead = 0.0
        self.values = [0.0, 0.0]
        self.effects = []

    def _did(self, effects):
        self.effects += effects
        return effects

    def texts(self, kind):
        return [effect.text for effect in self.effects if isinstance(effect, kind)]

    def wait(self, seconds):
        effects = []
        for _ in range(round(4 * seconds)):
            self.now += 0.25
            effects += self.supervisor.pass_time(0.25, NOW + self.now, LEAST_SILENCE)
        return self._did(effects)

    def publish(self, after=0.1, overflow=False, stamped=True, **more):
        """The first tag changes. A new subscription also reports the second."""
        self.now += after
        self.values[0] += 1
        tags = [0]
        if self.supervisor.timeline is None:
            self.supervisor.subscribed(0.1, 0.1)
            tags = [0, 1]
        published = NOW + self.server_ahead + self.now
        samples = Batch.of((tag, published if stamped else np.nan, self.values[tag], 0) for tag in tags)
        flags = np.full(len(tags), overflow)
        cycle = Cycle(published, samples, samples.time, flags, 0.0, False, self.now, self.now, None)._replace(**more)
        return self._did(self.supervisor.take_cycle(cycle, NOW + self.now))

    def break_channel(self):
        return self._did(self.supervisor.channel_broke("connection lost", NOW + self.now))

    def end(self, cause="refused", level=255, server_works=False):
        self.values[1] += 1  # unseen
        return self._did(self.supervisor.subscription_ended(cause, NOW + self.now, level, server_works=server_works))


def items_of(effects):
    return [item for effect in effects if isinstance(effect, Deliver) for item in effect.items]


class Receiver:
    """Checks the effects as the engine, the journal and the alarms would meet them."""

    def __init__(self):
        self.values = None
        self.time = -np.inf
        self.owes_journal = False

    def take(self, effects):
        for effect in effects:
            if isinstance(effect, JournalGap):
                self.owes_journal = False
            for item in items_of([effect]):
                self._take_item(item)

    def _take_item(self, item):
        match item:
            case Gap():
                assert self.values is not None
                assert not self.owes_journal
                self.values = None
                self.time = -np.inf
                self.owes_journal = True
            case SamplingPace():
                assert self.values is None
                self.values = {}
            case Batch():
                self.values.update(zip(item.tag.tolist(), item.value.tolist(), strict=True))
            case Advance(time):
                assert time > self.time - 0.3  # a restatement is as of its cycle, and later ones keep a margin
                self.time = time


def upset(link, rng):
    """Returns the effects, and whether values were lost."""
    match rng.choice(["data", "data", "hole", "step", "stop", "break", "wait", "wait", "end", "end", "other"]):
        case "data":
            return link.publish(), False
        case "hole":
            return link.publish(broken="hole"), True
        case "step":
            link.server_ahead -= 100
            return link.publish(), True
        case "stop":
            return link.publish(stopped="STOP"), True
        case "break":
            return link.break_channel(), False
        case "wait":
            return link.wait(rng.choice([0.5, 4, 8])), False
        case "end":
            return link.end(level=rng.choice([150, 255]), server_works=rng.random() < 0.5), True
    if link.modules.other_url:
        link.modules.note_level(link.modules.other_url, rng.choice([1, 199, 255]))
    return [], False


def test_no_sequence_of_upsets_hides_a_loss_a_gap_or_a_link_that_is_down(monkeypatch):
    tried = set()
    monkeypatch.setattr(states, "transition", lambda *pair: tried.add(pair) or transition(*pair))
    for seed in range(60):
        rng = random.Random(seed)
        link = Link(SECOND if seed % 2 else None)
        supervisor = link.supervisor
        receiver = Receiver()
        last_connected = 0.0
        for _ in range(80):
            was_judging = supervisor.judging
            shown = (supervisor.connected, supervisor.lost, supervisor.stopped)
            changes = supervisor.counts.changes
            effects, lost = upset(link, rng)
            receiver.take(effects)
            if lost and was_judging:
                assert isinstance(items_of(effects)[0], Gap)
            assert supervisor.judging == (receiver.values is not None)
            if supervisor.judging:
                assert receiver.values == dict(enumerate(link.values))
                assert not receiver.owes_journal
            if supervisor.counts.changes > changes:
                last_connected = link.now
            assert supervisor.lost or link.now - last_connected <= PATIENCE + 0.01
            assert bool(supervisor.lost) == (supervisor.state in states.LOST)
            assert Review() in effects or shown == (supervisor.connected, supervisor.lost, supervisor.stopped)
        assert supervisor.counts.gaps == sum(isinstance(item, Gap) for item in items_of(link.effects))
    assert len(tried) >= len(ROWS) - 4


@pytest.fixture
def link():
    made = Link()
    made.publish()
    made.effects.clear()
    return made


def test_a_short_interruption_is_no_gap(link):
    link.break_channel()
    link.wait(3)
    assert (link.supervisor.connected, link.supervisor.judging, link.supervisor.lost) == (False, True, None)
    link.publish()
    assert link.supervisor.state is State.LIVE
    assert link.supervisor.counts.gaps == 0


def test_values_that_come_late_are_judged_from_where_the_gap_began(link):
    link.break_channel()
    link.wait(8)
    assert link.supervisor.lost == "connection lost"
    before, late = [item for item in items_of(link.publish()) if isinstance(item, Batch)]
    assert (before.value.tolist(), late.value.tolist()) == ([1, 0], [2])
    assert link.texts(JournalGap)[0].endswith("connection lost; the values came late")


def test_a_gap_is_journalled_once_with_its_first_cause(link):
    link.publish(stopped="STOP")
    link.end("restarted")
    link.wait(10)
    link.publish()
    (text,) = link.texts(JournalGap)
    assert text.endswith("the PLC does not run: STOP")


def test_a_reconfigured_link_journals_the_gap_of_the_one_before_it(link):
    successor = Link()
    successor.supervisor.take_over(link.supervisor, NOW)
    successor.publish()
    assert successor.texts(JournalGap)[0].endswith("its configuration has changed")
    assert successor.supervisor.counts.changes == 4


def test_attempts_that_always_fail_at_the_same_point_are_no_progress():
    link = Link(SECOND)
    for _ in range(10):
        for calls in (0, 1):
            link.supervisor.note_progress(calls)
            link.wait(0.5)
        link.modules.note_level(link.modules.other_url, 255)
        link.end()
    assert link.supervisor.lost


def test_making_thousands_of_items_is_progress():
    link = Link()
    for calls in range(10):
        link.supervisor.note_progress(calls)
        link.wait(5)
    assert link.supervisor.lost is None


def test_a_better_module_is_changed_to_after_a_short_stay_and_an_equal_one_never():
    link = Link(SECOND)
    link.publish()
    link.modules.note_level(SECOND, 255)
    assert not link.supervisor.should_change_over(150)
    link.wait(5.5)
    link.publish()
    assert [link.supervisor.should_change_over(level) for level in (255, 150)] == [False, True]
    link.end("outranked", level=150, server_works=True)
    assert link.texts(ReportLoss) == [f"changed over from {FIRST} to {SECOND}: outranked"]
    assert (link.modules.url, link.supervisor.lost) == (SECOND, None)


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({}, "the server's queue overflowed"),
        ({"revived": True}, "the server had stopped reporting"),
        ({"stamped": False}, "delayed values have no timestamps"),
    ],
)
def test_each_overflow_is_a_loss_and_one_a_minute_is_journalled(link, how, cause):
    for _ in range(3):
        link.publish(overflow=True, **how)
    assert link.texts(ReportLoss) == [f"{cause} for 1 tag: a"] * 3
    assert len(link.texts(JournalGap)) == 1


def test_a_server_that_keeps_pausing_is_a_loss_and_one_pause_is_not(link):
    for _ in range(100):
        link.publish()
    assert isinstance(items_of(link.publish(after=0.6))[0], Pause)
    assert link.texts(ReportLoss) == []
    for _ in range(14):
        link.publish(after=0.6)
    assert re.search("keeps pausing", link.texts(ReportLoss)[0])
    assert link.supervisor.counts.pauses == 15


def test_retries_slow_down_until_a_subscription_has_lasted():
    assert [next_retry(last, lasted) for last, lasted in ((0.25, 0), (2, 1), (30, 0), (3, 60))] == [0.5, 3, 3, 0.25]
