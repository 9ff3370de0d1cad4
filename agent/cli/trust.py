from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from agent.config.load import load_settings
from agent.core.errors import InputError

if TYPE_CHECKING:
    from cryptography import x509

_SHORTEST_PREFIX = 8


def trust(
    place: Annotated[Path, typer.Argument(metavar="CONFIG-OR-FOLDER", help="A configuration, or a security folder.")],
    which: Annotated[
        str | None, typer.Argument(metavar="[THUMBPRINT-OR-FILE]", help="Left out, the certificates are listed.")
    ] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Withdraw the trust; its sessions end.")] = False,
) -> None:
    """Inspect rejected and trusted certificates, and trust one. A running daemon follows at once."""
    from agent.security.certificates import read_certificate, thumbprint
    from agent.security.keyring import Keyring
    from agent.security.trust import UNKNOWN, certificates_in

    keyring = Keyring(place) if place.is_dir() else Keyring.of(load_settings(place), str(place))
    listed = keyring.trust
    if which is None:
        if remove:
            raise InputError("--remove needs a thumbprint")
        _show(f"own, for the other side to trust: {keyring.identity.path}", keyring.identity.certificate)
        for label, folder in (
            ("trusted", listed.trusted),
            ("authority", listed.authorities),
            ("REJECTED", listed.rejected),
        ):
            for _, certificate in certificates_in(folder):
                objection = listed.objection(certificate) if folder != listed.rejected else None
                _show(label if objection in (None, UNKNOWN) else f"{label}, but it {objection}", certificate)
                if folder == listed.rejected:
                    print(f"  if the other side shows the same SHA-1: {keyring.trust_command(certificate)}")
        for caution in listed.cautions():
            print(caution)
        return

    if Path(which).is_file():
        chosen = read_certificate(Path(which))
    else:
        prefix = which.replace(":", "").replace(" ", "").upper()
        known = {each for folder in (listed.rejected, listed.trusted) for _, each in certificates_in(folder)}
        fitting = [each for each in known if thumbprint(each).startswith(prefix)]
        if len(prefix) < _SHORTEST_PREFIX or len(fitting) != 1:
            raise InputError(
                f"{which!r} is no file, and not the first {_SHORTEST_PREFIX} or more digits of exactly one "
                f"certificate's SHA-1; `plantwatch trust {place}` lists them"
            )
        chosen = fitting[0]
    (listed.remove if remove else listed.add)(chosen)
    objection = listed.objection(chosen)
    if remove:
        _show(
            "no longer trusted" if objection else "still trusted through its authority; revoke it there",
            chosen,
        )
    else:
        _show(f"trusted, but it {objection}" if objection else "trusted", chosen)


def _show(heading: str, certificate: "x509.Certificate") -> None:
    from agent.security.certificates import facts

    print(heading, *(f"  {name:<8} {text}" for name, text in facts(certificate).items()), sep="\n")
