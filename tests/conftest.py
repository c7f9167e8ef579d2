from pathlib import Path

import pytest
from hypothesis import settings

from tests.processes import COMMAND, Process

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.register_profile("fuzz", max_examples=20000, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def shared_data():
    """Captures and recordings that are kept beside the checkout, not in it."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder


@pytest.fixture
def spawn():
    """Starts any command, and kills what is still running after the test."""
    started = []

    def start(*command, **options):
        started.append(Process(command, **options))
        return started[-1]

    yield start
    for process in started:
        process.popen.kill()
        process.popen.wait()


@pytest.fixture
def kalep(spawn):
    """kalep("rx", "--json") starts that command."""
    return lambda *arguments, **options: spawn(*COMMAND, *arguments, **options)
