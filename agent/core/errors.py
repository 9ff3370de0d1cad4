"""Failures that a user can act on. The command line prints them without a traceback."""


class PlantwatchError(Exception):
    """The job could not be done (exit status 1)."""


class InputError(PlantwatchError):
    """A configuration, file or argument is wrong (exit status 2)."""


class CommandRefusedError(InputError):
    """An operator's command does not apply in the present state."""
