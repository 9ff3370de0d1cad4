import os
import shlex
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.cli.arguments import OutputPath
from agent.cli.output import opened_output, remark
from agent.cli.reach import PASSWORD_VARIABLE, PasswordFile, UserName, checked_url, password_for
from agent.cli.reading import Reading, reads_history
from agent.cli.runtime import configure_logging
from agent.config.link_settings import Access, ServerSettings
from agent.config.values import parse_node
from agent.core.candidate import Candidate
from agent.core.errors import InputError
from agent.core.text import counted, listing
from agent.proposal.assets import propose
from agent.proposal.document import document

if TYPE_CHECKING:
    from agent.security.keyring import Keyring
    from agent.ua.connection import UntrustedError

_PATIENCE = 20.0


@reads_history
def init(
    origin: Annotated[str, typer.Argument(metavar="URL-OR-FILE", help="An OPC UA server, or a history file.")],
    reading: Reading,
    output: OutputPath = None,
    root: Annotated[str | None, typer.Option(help="Browse only below this node id.")] = None,
    listen: Annotated[str | None, typer.Option(help="The address of the daemon's own server.")] = None,
    user: UserName = None,
    password_file: PasswordFile = None,
) -> None:
    """Browse a server or read a file, and write a commented configuration that runs."""
    if output is not None and output.exists():
        raise InputError(f"{output} exists already; choose another name, or delete it")
    if output is not None and not output.parent.is_dir():
        raise InputError(f"the folder {output.parent} does not exist; create it")
    name = shlex.quote(str(output or "plant.toml"))
    tables: dict[str, dict[str, object]] = {}
    if "://" in origin:
        import asyncio

        configure_logging()
        source = tables["source"] = {"url": checked_url(origin)}
        default = ServerSettings().url
        tables["server"] = {
            "url": checked_url(listen or (default.replace("4841", "4842") if ":4841" in origin else default))
        }
        if user is not None:
            secret = (
                {"password_file": str(password_file.absolute())}
                if password_file
                else {"password_env": PASSWORD_VARIABLE}
            )
            source |= {"user": user, **secret}
        password = password_for(user, password_file) if user else None
        candidates, steps = asyncio.run(_browse(source, password, root, (output or Path("-")).parent / "security"))
        steps += [f"plantwatch check {name} --connect", f"plantwatch run {name}"]
    else:
        from agent.history.profile import profile

        candidates, summary = profile(Path(origin), reading.over())
        if reading.given:
            tables["history"] = dict(reading.texts)
        remark(summary)
        steps = [f"plantwatch replay {name} {shlex.quote(origin)}"]
    if not candidates:
        raise InputError(f"{origin} has no Boolean or numeric tags{' below ' + root if root else ''}")

    proposal = propose(candidates)
    if "source" not in tables and (proposal.machines or proposal.regulators):
        steps.insert(0, f"plantwatch learn {name} {shlex.quote(origin)}    # if this history is healthy")
    with opened_output(output) as out:
        out.write(document(origin, tables, candidates, proposal))
    found = [
        f"{kind} {listing(list(names))}"
        for kind, names in (("machines", proposal.machines), ("regulators", proposal.regulators))
        if names
    ]
    remark(f"found {counted(len(candidates), 'tag')}; proposed {'; '.join(found) or 'no machine or regulator'}")
    remark(
        "\n  ".join(
            [f"wrote {output}; next:" if output else "save this as plant.toml here (or give -o); next:", *steps]
        )
    )


async def _browse(
    source: dict[str, object], password: str | None, root: str | None, folder: Path
) -> tuple[list[Candidate], list[str]]:
    """Also returns what must be done before the link works, and notes in `source` what the server cannot do."""
    from agent.security.keyring import Keyring
    from agent.ua.addressing import resolve
    from agent.ua.connection import Connection, LinkError, UntrustedError
    from agent.ua.discovery import discover

    url, keyring = str(source["url"]), Keyring(folder, called=os.path.relpath(folder))
    try:
        address = parse_node(root) if root else None
    except ValueError as error:
        raise InputError(f"--root: {error}") from None

    async def browse(security: object) -> list[Candidate]:
        access = Access().model_copy(update={"user": source.get("user"), "security": security})
        async with Connection(url, access, keyring, _PATIENCE, password) as connection:
            top = resolve(address, connection.namespaces) if address else None
            return [] if address and top is None else await discover(connection, top)

    try:
        probe = Connection(url, Access(), keyring, _PATIENCE)
        has_open = await probe.offers_open_link()
        if has_open and not await probe.offers_encryption():
            source["security"] = "none"
            remark('the server offers no encryption that is still safe, so the configuration says security = "none"')
        try:
            return await browse(source.get("security")), []
        except UntrustedError as error:
            if _trusted_at_the_prompt(error, keyring):
                return await browse(None), []
            if not has_open or password is not None:
                raise
            return await browse("none"), [f"{error.mend}    # if the server shows the same SHA-1"]
    except LinkError as error:
        raise LinkError(f"cannot browse {url}: {error}") from None


def _trusted_at_the_prompt(error: "UntrustedError", keyring: "Keyring") -> bool:
    from agent.security.certificates import facts

    remark(
        "\n".join(
            ["the server's certificate:", *(f"  {name:<8} {text}" for name, text in facts(error.certificate).items())]
        )
    )
    if agreed := sys.stdin.isatty() and sys.stderr.isatty() and typer.confirm("Trust it?", err=True):
        keyring.trust.add(error.certificate)
    return agreed
