import os
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

import pytest

from tests.packaging.installation import AS_NOBODY, CHECKOUT, environment_for, install, python_for_anyone, run
from tests.packaging.rehearsal import folder_of_nobody, instructions
from tests.requirements import require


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


@pytest.fixture(scope="session")
def image(request, open_folder):
    """The environment of a user who cannot write to the installation, after the Dockerfile's own warm-up."""
    require(os.geteuid() == 0, "network namespaces need root")
    require(shutil.which("ip") and shutil.which("setpriv"), "iproute2 or setpriv is not installed")
    require(python_for_anyone(), "there is no Python 3.11 that another user may run")
    home = folder_of_nobody(open_folder)
    environment = environment_for(request.getfixturevalue("programs_from_wheel"), home)
    for command in instructions("RUN"):
        if command.startswith("kalep "):
            run(*AS_NOBODY, *shlex.split(command), env=environment, cwd=home)
    return environment
