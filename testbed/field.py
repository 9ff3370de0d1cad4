"""The plant of peers/plants.js: its configuration, and healthy history to learn from."""

import math
import random

PARTS = ("position", "flow", "inlet", "outlet")


def plant_tags(machines=1, regulators=1, signals=3):
    names = [f"m{n}.s{bit}" for n in range(machines) for bit in range(signals)]
    return names + [f"r{n}.{part}" for n in range(regulators) for part in PARTS]


def tag_lines(names, more=""):
    return "".join(f'"{name}" = {{ node = "nsu=urn:plc;s={name}"{more} }}\n' for name in names)


def asset_tables(machines=1, regulators=1, signals=3):
    text = ""
    for n in range(machines):
        names = [f"m{n}.s{bit}" for bit in range(signals)]
        text += f'[machines.M{n}]\nsignals = {names}\ntimed = [{{ "{names[0]}" = 0 }}, {{ "{names[0]}" = 1 }}]\n'
    for n in range(regulators):
        text += f"[regulators.R{n}]\nbaseline = '10m'\nsteady = '0s'\nlimit = 8.0\n"
        text += "".join(f"{part} = 'r{n}.{part}'\n" for part in PARTS)
    return text


def write_history(path, machines=1, regulators=1, signals=3):
    """Steps vary more than live ones, so that a busy test machine is no fault."""
    rng, step, due = random.Random(0), 0, 0.0
    with path.open("w") as file:
        print("t", *plant_tags(machines, regulators, signals), sep=",", file=file)
        for now in (tick / 10 for tick in range(7000)):
            if now >= due:
                step, due = (step + 1) % (2 * signals), now + rng.uniform(0.25, 1.2)
            flow = 500 + 205 * math.sin(now / 4)
            valve = (flow / 12, flow, 8 + 0.012 * math.sin(now / 0.9), 3 + 0.012 * math.cos(now / 0.7))
            bits = [int(bit < step <= bit + signals) for bit in range(signals)]
            print(1.7e9 + now, *bits * machines, *[round(each, 4) for each in valve] * regulators, sep=",", file=file)
