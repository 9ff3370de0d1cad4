"""Logging that neither floods nor holds up the daemon, whatever becomes of standard error."""

import atexit
import logging
import os
import queue
import sys
import threading
import time
from collections import Counter
from contextlib import suppress
from typing import Any

import structlog
from structlog.typing import EventDict

_WINDOW = 60.0
_MOST_ALIKE, _MOST_IN_ALL = 10, 300
_MOST_KINDS = 20_000
_LONGEST_QUEUE = 2000
_LEFT_OUT = "log lines were left out; the journal has every alarm event"


class Floodgate:
    """Lets a few lines of each kind through in a minute, and counts the rest."""

    def __init__(self) -> None:
        self._seen: Counter[str] = Counter()
        self._left_out: Counter[str] = Counter()
        self._passed = 0
        self._lock = threading.Lock()

    def __call__(self, _logger: object, level: str, entry: EventDict) -> EventDict:
        kind = str(entry["event"])
        if kind == _LEFT_OUT:
            return entry
        with self._lock:
            kind = kind if kind in self._seen or len(self._seen) < _MOST_KINDS else "others"
            self._seen[kind] += 1
            # A flood of process alarms must not drown what the daemon says of itself.
            of_process = "alarm" in entry and not kind.startswith("System.")
            if self._seen[kind] <= _MOST_ALIKE and not (of_process and self._passed >= _MOST_IN_ALL):
                self._passed += of_process
                return entry
            self._left_out[kind] += 1
        raise structlog.DropEvent

    def begin_window(self) -> Counter[str]:
        """Returns what was left out in the last one."""
        with self._lock:
            left_out, self._seen, self._left_out, self._passed = self._left_out, Counter(), Counter(), 0
        return left_out


class _Outlet:
    """Writes from a thread, because a full pipe would block the event loop and a full disk would raise in it."""

    def __init__(self, gate: Floodgate) -> None:
        self._gate = gate
        self._lines: queue.Queue[str | None] = queue.Queue(_LONGEST_QUEUE)
        self._unwritten = 0
        self._thread = threading.Thread(target=self._write, name="log", daemon=True)
        self._thread.start()
        atexit.register(self._finish)

    def _put(self, line: str | None) -> None:
        try:
            self._lines.put_nowait(line)
        except queue.Full:
            self._unwritten += 1

    debug = info = warning = error = critical = _put

    def _write(self) -> None:
        due = time.monotonic() + _WINDOW
        while True:
            with suppress(queue.Empty):
                if (line := self._lines.get(timeout=max(due - time.monotonic(), 0))) is None:
                    return
                data = f"{line}\n".encode(errors="backslashreplace")
                try:
                    while data:  # not through sys.stderr, whose lock a blocked thread would hold at exit
                        data = data[os.write(2, data) :]
                except OSError:
                    self._unwritten += 1
            if time.monotonic() >= due:
                due = time.monotonic() + _WINDOW
                self._sum_up()

    def _sum_up(self) -> None:
        left_out, unwritten, self._unwritten = self._gate.begin_window(), self._unwritten, 0
        if left_out or unwritten:
            count, most = left_out.total() + unwritten, dict(left_out.most_common(5))
            structlog.get_logger().warning(_LEFT_OUT, count=count, most=most)

    def _finish(self) -> None:
        self._sum_up()
        self._put(None)
        self._thread.join(1)


def _head_first(_logger: object, _level: str, entry: EventDict) -> EventDict:
    return {**dict.fromkeys(("timestamp", "level", "event")), **entry}


def configure_logging(level: int = logging.INFO, *, as_json: bool = False) -> None:
    outlet = _Outlet(gate := Floodgate())
    renderers: list[Any] = [structlog.processors.format_exc_info, _head_first, structlog.processors.JSONRenderer()]
    if not as_json:
        renderers = [structlog.dev.ConsoleRenderer(colors=sys.stderr.isatty())]
    structlog.configure(
        processors=[
            gate,
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="iso", utc=True),
            *renderers,
        ],
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda *_: outlet,
        cache_logger_on_first_use=True,
    )
    # asyncua logs a traceback for every dropped connection; what matters of that becomes an alarm.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)
    logging.basicConfig(level=logging.WARNING, handlers=[_Forwarder()], force=True)


class _Forwarder(logging.Handler):
    """What libraries log takes the same way, and the same form."""

    def emit(self, record: logging.LogRecord) -> None:
        text, _, details = record.getMessage().partition("\n")
        facts = {"logger": record.name, "details": details, "exc_info": record.exc_info}
        structlog.get_logger().warning(text[:200], **{key: value for key, value in facts.items() if value})
