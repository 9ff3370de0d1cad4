import pytest

from tests.server.bench import Bench


@pytest.fixture(scope="session")
def shared_bench(tmp_path_factory):
    with Bench(tmp_path_factory.mktemp("server")) as bench:
        yield bench


@pytest.fixture
def bench(shared_bench):
    """A server with a fresh engine."""
    return shared_bench.reset()
