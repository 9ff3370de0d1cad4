from enum import StrEnum
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath, OutputPath
from agent.cli.output import opened_output
from agent.config.load import load_settings


class Export(StrEnum):
    NODES = "nodes"
    NODESET = "nodeset"


def export(config: ConfigPath, what: Annotated[Export, typer.Argument()], output: OutputPath = None) -> None:
    """Write the daemon's nodes as CSV (nodes) or as NodeSet2 XML (nodeset). No daemon needs to run."""
    settings = load_settings(config)

    from agent.engine import Engine
    from agent.opcua_server.server import idle_space
    from agent.ua.server.node_list import write_csv, write_nodeset

    space = idle_space(settings, Engine.from_settings(settings))
    with opened_output(output, spreadsheet=what is not Export.NODESET) as out:
        (write_csv if what is Export.NODES else write_nodeset)(space, out)
