"""What an engineer needs to know of a regulator after `learn` or `replay`."""

from collections.abc import Iterator

from agent.core.text import counted
from agent.workpoint.record import Reason
from agent.workpoint.regulator import Regulator


def judged(regulator: Regulator) -> Iterator[str]:
    """The counts of judged records are those since the baseline began; the reasons are this run's."""
    values = {name: output.value for name, output in regulator.outputs(0.0).items()}
    drift = "" if values["Drift"] is None else f"; drift {values['Drift']:+.2f}%"
    yield (
        f"{regulator.name}: the curve has judged {values['Judged']:,} records ({values['Events']:,} off); "
        f"{values['WorkPointCount']:,} cells have judged {values['CellsJudged']:,} ({values['CellEvents']:,} off)"
        f"{drift}"
    )
    if values["BaselineProgress"] != 1 and regulator.settings.method == "curve":
        yield f"  {values['Explanation']}"
    for reason, count in regulator.passed_over.most_common():
        roughly = reason is Reason.OUTSIDE and regulator.settings.method == "curve"
        if count:
            yield f"  {counted(count, 'record')} {'judged only roughly' if roughly else 'not judged'}: {reason}"
