import pytest

from testbed.mixer import mixer, switching
from testbed.trials.process import learned


@pytest.fixture(scope="session")
def taught():
    """A day and a half of the mixer, with and without its pump. Fork it."""
    return learned(mixer(0, 2200, pump=switching(2200, 550)))


@pytest.fixture
def rig(taught):
    return taught.fork()
