import functools
import gc

import pytest
from asyncua.crypto import uacrypto

from agent.security import users
from agent.ua.server import host, login
from agent.ua.server.standard import StandardNodes
from testbed import processes
from tests.server.bench import Bench

CHEAP_HASH = (16, 1, 1)
# Reading a private key checks it, which takes longer than most of these tests.
load_key_once = functools.cache(uacrypto.serialization.load_pem_private_key)


@pytest.fixture(scope="session")
def shared_bench(tmp_path_factory):
    # The standard nodes are many objects that live to the end, so the garbage collector need not search them.
    gc.disable()
    try:
        return Bench(tmp_path_factory.mktemp("server"))
    finally:
        gc.freeze()
        gc.enable()


@pytest.fixture
def bench(shared_bench, monkeypatch):
    """A server with a fresh engine, and without the delays that are there on purpose."""
    monkeypatch.setattr(StandardNodes, "load", shared_bench.standard_nodes)
    monkeypatch.setattr(users, "_COST", CHEAP_HASH)
    monkeypatch.setattr(login, "_PAUSE_AFTER_FAILURE", 0)
    monkeypatch.setattr(host, "_SWEEP_EVERY", 0.02)
    monkeypatch.setattr(processes, "_POLL", 0.002)
    monkeypatch.setattr(uacrypto.serialization, "load_pem_private_key", load_key_once)
    return shared_bench.reset()
