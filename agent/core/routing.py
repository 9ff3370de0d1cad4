"""Deals a batch's samples out to the receivers that use their tags."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from agent.core.batch import Batch


class Router:
    def __init__(self, tags: int, inputs: Sequence[Sequence[int]]) -> None:
        """`inputs` lists each receiver's tags. In its share, `tag` indexes that list."""
        routes = sorted((tag, receiver, slot) for receiver, own in enumerate(inputs) for slot, tag in enumerate(own))
        tag, self._receiver, self._slot = np.array(routes, dtype=np.intp).reshape(-1, 3).T.copy()
        self._count = np.bincount(tag, minlength=tags)
        self._start = np.cumsum(self._count) - self._count
        self._one_each = bool((self._count == 1).all())
        self._at_most_one = bool((self._count <= 1).all())
        self._receivers = [receiver for receiver, own in enumerate(inputs) if len(own)]
        self._passes_through = self._one_each and len(self._receivers) == 1 and np.array_equal(self._slot, tag)
        self._sort_key = self._receiver.astype(np.uint16 if len(inputs) < 2**16 else np.intp)  # sorts by radix

    def route(self, batch: Batch) -> Iterator[tuple[int, Batch]]:
        """Each share keeps the batch's order."""
        if not len(batch):
            return
        if self._passes_through:
            yield self._receivers[0], batch
            return
        route = batch.tag
        if not self._one_each and self._at_most_one:
            rows = np.flatnonzero(self._count[route])
            batch = batch if len(rows) == len(route) else batch[rows]
            route = self._start[batch.tag]
        elif not self._one_each:
            copies = self._count[batch.tag]
            row = np.repeat(np.arange(len(batch)), copies)
            route = np.repeat(self._start[batch.tag] - (np.cumsum(copies) - copies), copies) + np.arange(len(row))
            batch = batch[row]
        if len(self._receivers) == 1:
            if len(route):
                yield self._receivers[0], Batch(self._slot[route], batch.time, batch.value, batch.quality)
            return
        order = np.argsort(self._sort_key[route], kind="stable")
        route = route[order]
        tag, time, value, quality = self._slot[route], batch.time[order], batch.value[order], batch.quality[order]
        receiver = self._receiver[route]
        starts = [0, *(np.flatnonzero(receiver[1:] != receiver[:-1]) + 1).tolist()] if len(route) else []
        for at, (start, end) in zip(receiver[starts].tolist(), pairwise([*starts, len(route)]), strict=True):
            yield at, Batch(tag[start:end], time[start:end], value[start:end], quality[start:end])
