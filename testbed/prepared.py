"""Slow set-up that is done once in each process, and copied for each use."""

import pickle
from contextlib import closing
from functools import cache, wraps
from pathlib import Path
from tempfile import TemporaryDirectory

import cloudpickle

from agent.store.store import Store


def prepared(build):
    """Runs `build` once for the same arguments. Each call returns a copy that shares nothing with any other.

    A restored snapshot would not do, as it stands for a restart. Nor would `deepcopy`, whose closures stay bound to
    the original.
    """
    built = {}

    @wraps(build)
    def copy(*arguments, **named):
        key = repr((arguments, named))
        if key not in built:
            built[key] = cloudpickle.dumps(build(*arguments, **named))
        return pickle.loads(built[key])

    return copy


@cache
def _empty_store():
    with TemporaryDirectory() as folder:
        Store(path := Path(folder, "empty.db")).close()
        return path.read_bytes()


def save_snapshot(place, snapshot):
    """Into a real store. A new file starts as a copy of one that the migrations have made."""
    if isinstance(place, Path) and not place.exists():
        place.write_bytes(_empty_store())
    with closing(Store(place)) as store:
        store.save(snapshot)
