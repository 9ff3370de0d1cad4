"""Keeps the process's size flat, and the garbage collector's pauses short."""

import asyncio
import ctypes
import gc
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

_TIDY_EVERY = 20.0


@contextmanager
def building_for_long() -> Iterator[None]:
    """What is built now lives long. Searching it for garbage again and again would stall start-up, and alarms."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(10_000)
        gc.enable()


async def keep_tidy() -> NoReturn:
    """Ended sessions are cyclic garbage. The steady work makes too few objects for the collector ever to look there."""
    while True:
        await asyncio.sleep(_TIDY_EVERY)
        gc.collect()
        with suppress(AttributeError, OSError, TypeError):  # only glibc has it, and holds on to what a burst has freed
            ctypes.CDLL(None).malloc_trim(0)
