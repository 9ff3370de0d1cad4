from typing import Annotated

import typer

from agent.cli.arguments import duration as parse_duration
from agent.cli.runtime import configure_logging, run_until_signalled


def demo(duration: Annotated[str, typer.Option(help="How long it runs; Ctrl-C ends it sooner.")] = "60s") -> None:
    """Start the simulated M580 and the daemon, let it learn, inject faults, and show the alarms."""
    import logging

    from agent.cli.show import Show

    seconds = parse_duration(duration, "--duration")
    configure_logging(logging.ERROR)
    run_until_signalled(lambda stop: Show(seconds).run(stop))
