"""The proposed configuration as commented TOML."""

from collections.abc import Iterator, Mapping, Sequence

from agent.config.toml_text import entry, key
from agent.core.candidate import Candidate, Nature
from agent.core.text import printable
from agent.proposal.assets import Proposal

_MOST_PUBLISHED = 1000
_REMARKS = {
    "security": "the server offers nothing else; without this line the link is signed and encrypted",
    "password_file": "its first line is the password",
}


def document(
    origin: str, tables: Mapping[str, Mapping[str, object]], candidates: Sequence[Candidate], proposal: Proposal
) -> str:
    """`tables` are the links, or how the file is read."""
    parts = [
        f"# Proposed by `plantwatch init` from {printable(origin)}.\n"
        "# It runs as it is. Machines and regulators are guessed from names and types, so look them over.",
        *(
            "\n".join([f"[{name}]", *(entry(*each, _REMARKS.get(each[0], "")) for each in table.items())])
            for name, table in tables.items()
        ),
        *_machines(proposal),
        *_regulators(proposal),
        _example_alarm(candidates),
        *([_EXAMPLE_WRITE_BACK] if "source" in tables else []),
        "\n".join(_tags(candidates, proposal)),
    ]
    return "\n\n".join(parts) + "\n"


_EXAMPLE_WRITE_BACK = """\
# Nothing is written to the PLC unless it is listed like this:
# [writeback.PLC]
# heartbeat = "ns=2;s=Plantwatch.Heartbeat"
# nodes."System.AnyActive" = { node = "ns=2;s=Plantwatch.Alarm", unknown = true }"""


def _machines(proposal: Proposal) -> Iterator[str]:
    for number, (name, signals) in enumerate(proposal.machines.items()):
        advice = (
            "# A machine's signals are the inputs and outputs of one repeating cycle. Take out counters and lamps.\n"
        )
        yield f"{'' if number else advice}[machines.{key(name)}]\n{entry('signals', signals)}"


def _regulators(proposal: Proposal) -> Iterator[str]:
    for name, roles in proposal.regulators.items():
        remarks = {"flow": "must be the flow through this valve", "inlet": "bar gauge, unless the tag has a unit"}
        lines = [entry(role, tag, remarks.get(role, "")) for role, tag in roles.items()]
        lines += (
            entry("fluid", "gas", 'or "liquid"'),
            entry("baseline", "90d", "how long it learns the healthy valve"),
        )
        yield "\n".join([f"[regulators.{key(name)}]", *lines])


def _example_alarm(candidates: Sequence[Candidate]) -> str:
    tag = next((each for each in candidates if each.nature is Nature.MEASUREMENT), candidates[0]).name
    lines = ("A limit alarm looks like this; `plantwatch tune` designs them from history.", "[alarms.TooHigh]")
    return "\n".join(f"# {line}" for line in (*lines, entry("tag", tag), "high = 100.0", 'on_delay = "15s"'))


def _tags(candidates: Sequence[Candidate], proposal: Proposal) -> Iterator[str]:
    used = {name for signals in proposal.machines.values() for name in signals}
    used |= {name for roles in proposal.regulators.values() for name in roles.values()}
    extra: dict[str, object] = {}
    if not used:
        yield "# No machine or regulator was recognised, so the tags only alarm when their value is invalid."
        owners = {each.name.rpartition(".")[0] for each in candidates}
        used = set([each.name for each in candidates if each.name not in owners][:_MOST_PUBLISHED])
        extra = {"alarm_invalid": True}
    yield "[tags]"
    for each in sorted(candidates, key=lambda each: each.name not in used):
        facts = {"node": each.node, "column": each.column, "unit": each.unit, "description": each.description}
        table = {name: fact for name, fact in facts.items() if fact}
        yield entry(each.name, table | extra) if each.name in used else f"# {entry(each.name, table)}"
