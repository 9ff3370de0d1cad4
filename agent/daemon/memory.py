"""Keeps the process's size flat, and the garbage collector's pauses short."""

import asyncio
import ctypes
import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

_TIDY_EVERY, _TIDY_WHILE_LEARNING = 60, 1
"""Seconds."""
_GROWTH, _GROWTH_WHILE_LEARNING = 1.5, 4.0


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


def _collect_everything() -> None:
    """Also what was frozen. It takes long."""
    gc.unfreeze()
    with building_for_long():
        gc.collect()


async def keep_tidy(is_learning: Callable[[], bool] = lambda: False) -> NoReturn:
    """Ended sessions are cyclic garbage. The steady work makes too few objects for the collector ever to look there.

    One pass over all that a large machine learns would hold up every thread. Agents are in no cycle, and are freed
    without the collector, so while anything learns, what has survived one pass is frozen. A session that is frozen
    with them, like an engine that a reload has replaced, is found only by a pass over everything. That is made once
    the process has grown by half.
    """

    def freeze_survivors(phase: str, _: object) -> None:
        if phase == "stop" and is_learning():
            gc.freeze()

    blocks = sys.getallocatedblocks()
    gc.callbacks.append(freeze_survivors)
    try:
        while True:
            for _ in range(_TIDY_EVERY // _TIDY_WHILE_LEARNING):
                await asyncio.sleep(_TIDY_WHILE_LEARNING)
                if is_learning() and gc.isenabled():
                    gc.collect()
            if not gc.isenabled():  # a reload is building
                continue
            gc.collect()
            if sys.getallocatedblocks() > blocks * (_GROWTH_WHILE_LEARNING if is_learning() else _GROWTH):
                _collect_everything()
                blocks = sys.getallocatedblocks()
            await asyncio.to_thread(_return_free_memory)
    finally:
        gc.callbacks.remove(freeze_survivors)


def _return_free_memory() -> None:
    with suppress(AttributeError, OSError, TypeError):  # only glibc has it, and holds on to what a burst has freed
        ctypes.CDLL(None).malloc_trim(0)
