"""A small, awkward process that is quick to make: two streams are mixed, and a pump sends the mixture on.

Its noise has heavy tails, and it has a constant, a duplicated, a coarse and a slowly sampled signal.
"""

import numpy as np

from testbed.trials.process import Run

PERIOD = 60.0
NAMES = (
    "valve",
    "cold",
    "hot",
    "total",
    "total_b",
    "pressure",
    "t_cold",
    "t_mixed",
    "analyser",
    "coarse",
    "spare",
    "pump",
)


def _wandering(random, count, memory):
    values = np.empty(count)
    value = random.normal()
    for number, step in enumerate(random.normal(size=count) * (2 / memory) ** 0.5):
        value += step - value / memory
        values[number] = value
    return values


def mixer(seed, count, *, pump=None, t_cold=10.0, demand=0.0, start=0.0):
    """`pump` is 0 or 1, for all records or for each."""
    random = np.random.default_rng(seed)

    def noisy(values, size):
        return values + size * random.standard_t(5, count)

    pump = np.broadcast_to(0.0 if pump is None else pump, count)
    valve = 50 + demand + 8 * np.tanh(_wandering(random, count, 12))
    cold = 4 * np.exp(valve / 40)
    hot = 10 + 2 * np.tanh(_wandering(random, count, 15))
    total = cold + hot
    feed = t_cold + 0.8 * _wandering(random, count, 600)
    mixed = (cold * feed + hot * 80) / total
    measured_total = noisy(total, 0.08)
    columns = (
        valve.round(1),
        noisy(cold, 0.06),
        noisy(hot, 0.06),
        measured_total,
        measured_total,
        noisy(5 + 2 * pump - 0.004 * total**2, 0.01),
        noisy(feed, 0.02),
        noisy(mixed, 0.05),
        np.repeat(noisy(np.full(count, 7.0), 0.05)[::5], 5)[:count],
        noisy(np.full(count, 20.3), 0.3).round(),
        np.zeros(count),
        pump,
    )
    return Run(NAMES, PERIOD, np.array(columns).T, start)


def switching(count, every):
    return np.arange(count) // every % 2.0
