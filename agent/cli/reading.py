"""The options of every command that reads history files. Each overrides its key in [history]."""

import ctypes
import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import wraps
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from agent.config.history_settings import HistorySettings
from agent.config.settings import Settings
from agent.core.errors import InputError

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3
_HELP = {
    "date_order": ("dmy|mdy|ymd", "For dates such as 01/02/2026."),
    "period": ("TIME", "The time between rows, for a file without times."),
    "timezone": ("ZONE", "Of times that name none, such as Europe/Vilnius. Default: UTC."),
    "time_column": ("NAME", "The column of times."),
    "time_unit": ("UNIT", "Of numeric times: s, ms, us, ns, min, h, d, or excel."),
    "encoding": ("NAME", "Such as cp1251."),
    "decimal": (".|,", "The decimal mark; the other one then separates thousands."),
    "separator": ("CHARACTER", "Between the cells, such as ^ or tab."),
    "layout": ("wide|long", "Take a column, or a name in the column of tags, as one tag, though its times repeat."),
    "sheet": ("NAME", "Of a workbook."),
    "tag_column": ("NAME", "In a long file, the column of tags, or several with commas between."),
    "value_column": ("NAME", "In a long file, the column of values."),
    "good_quality": ("TEXT", "What a quality column holds for a good value."),
    "gap": ("TIME", "A longer time between rows is missing data."),
}


@dataclass(frozen=True, slots=True)
class Reading:
    given: dict[str, str]

    @property
    def texts(self) -> dict[str, str]:
        """As a configuration has them. On the command line a bare number is seconds."""
        bare = {name for name in ("period", "gap") if self.given.get(name, "").replace(".", "", 1).isdecimal()}
        return {name: f"{text}s" if name in bare else text for name, text in self.given.items()}

    def over(self, base: HistorySettings | None = None) -> HistorySettings:
        texts = self.texts
        try:
            own = HistorySettings.model_validate(texts)
        except ValidationError as failure:
            error = failure.errors()[0]
            message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
            raise InputError(f"--{str(error['loc'][0]).replace('_', '-')}: {message}") from None
        return (base or own).model_copy(update={name: getattr(own, name) for name in texts})

    def applied_to(self, settings: Settings) -> Settings:
        return settings.model_copy(update={"history": self.over(settings.history)})


def _keep_freed_memory() -> None:
    """Each block of a file needs large arrays. Getting them anew from the system would take a tenth of the time."""
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it
        for option, size in ((_M_TRIM_THRESHOLD, 2**27), (_M_MMAP_THRESHOLD, 2**25)):
            ctypes.CDLL(None).mallopt(option, size)


def reads_history(command: Callable[..., None]) -> Callable[..., None]:
    """Turns the command's `reading` parameter into the options."""

    @wraps(command)
    def with_options(**arguments: Any) -> None:
        given = {name: value for name in _HELP if (value := arguments.pop(name)) is not None}
        _keep_freed_memory()
        command(reading=Reading(given), **arguments)

    own = [each for each in inspect.signature(command).parameters.values() if each.name != "reading"]
    options = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[str | None, typer.Option(metavar=metavar, help=text)],
        )
        for name, (metavar, text) in _HELP.items()
    ]
    with_options.__signature__ = inspect.Signature([*own, *options])  # type: ignore[attr-defined]
    with_options.__annotations__ = {each.name: each.annotation for each in (*own, *options)}
    return with_options
