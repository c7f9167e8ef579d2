import sys
import tempfile
from pathlib import Path

import pytest

from tests.packaging.installation import CHECKOUT, install, run


@pytest.fixture(scope="session")
def open_folder():
    """Unlike pytest's own temporary folders, other users may enter it."""
    with tempfile.TemporaryDirectory(prefix="kalep-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


@pytest.fixture(scope="session")
def wheel(open_folder):
    run(sys.executable, "-m", "build", "--wheel", "--outdir", open_folder, CHECKOUT)
    return next(open_folder.glob("*.whl"))


@pytest.fixture(scope="session")
def programs_from_wheel(wheel, open_folder):
    return install(wheel, open_folder / "environment")
