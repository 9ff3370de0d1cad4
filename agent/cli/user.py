from enum import StrEnum
from typing import Annotated

import typer

from agent.cli.arguments import ConfigPath
from agent.cli.output import print_table, remark
from agent.cli.reach import PasswordFile, password_for
from agent.config.load import load_settings, security_folder
from agent.core.errors import InputError
from agent.security.users import Role, Users


class RoleName(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"


def user(
    config: ConfigPath,
    name: Annotated[str | None, typer.Argument(help="Left out, the users are listed.")] = None,
    role: Annotated[RoleName | None, typer.Option(help="A new user needs one.")] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Remove the user; their sessions end.")] = False,
    password_file: PasswordFile = None,
) -> None:
    """List the daemon's users; add one; or change a role or, without --role, a password."""
    users = Users(security_folder(load_settings(config)))
    known = users.all()
    if name is None:
        if role or remove:
            raise InputError("give the user's name")
        if known:
            print_table(["user", "role"], [(each.name, each.role.name.lower()) for each in known.values()])
        else:
            remark(f"there are no users; add one with `plantwatch user {config} NAME --role operator`")
    elif remove:
        users.remove(name)
        print(f"removed {name}")
    elif role is None and name not in known:
        raise InputError(f"{name} is a new user; give --role viewer, operator or engineer")
    else:
        keeps_password = role is not None and name in known and password_file is None
        granted = Role[role.name] if role else known[name].role
        users.set(name, granted, None if keeps_password else password_for(name, password_file, new=True))
        print(f"{name} has the role {granted.name.lower()}{', and the same password' * keeps_password}")
