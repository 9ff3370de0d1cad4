from contextlib import closing
from enum import StrEnum
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath, From, OutputPath, To, moment
from agent.cli.output import opened_output
from agent.config.load import load_settings, store_place


class Export(StrEnum):
    JOURNAL = "journal"
    NODES = "nodes"
    NODESET = "nodeset"


def export(
    config: ConfigPath,
    what: Annotated[Export, typer.Argument()],
    output: OutputPath = None,
    earliest: From = None,
    latest: To = None,
) -> None:
    """Write the journal as CSV, or the daemon's nodes as CSV (nodes) or NodeSet2 XML (nodeset)."""
    settings = load_settings(config)
    if what is Export.JOURNAL:
        from agent.report.journal_csv import write_journal
        from agent.store.journal import Journal

        zone = settings.history.timezone
        span = moment(earliest, "--from", zone), moment(latest, "--to", zone)
        with closing(Journal(store_place(settings))) as journal, opened_output(output, spreadsheet=True) as out:
            write_journal(journal.events(*span), out)
        return

    from agent.engine import Engine
    from agent.opcua_server.server import idle_space
    from agent.ua.server.node_list import write_csv, write_nodeset

    space = idle_space(settings, Engine.from_settings(settings))
    with opened_output(output, spreadsheet=what is Export.NODES) as out:
        (write_csv if what is Export.NODES else write_nodeset)(space, out)
