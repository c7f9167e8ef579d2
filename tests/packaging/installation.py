"""kalep installed as a user would have it: in an environment of its own, away from the checkout."""

import os
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[2]
NOBODY = 65534
AS_NOBODY = ["setpriv", f"--reuid={NOBODY}", f"--regid={NOBODY}", "--clear-groups"]


def run(*command, **options):
    """The standard output of a command that must succeed."""
    options = {"capture_output": True, "text": True, "timeout": 900} | options
    result = subprocess.run([str(word) for word in command], **options)
    assert result.returncode == 0, f"{command}\n{result.stdout}\n{result.stderr}"
    return result.stdout


def python_for_anyone():
    """Root's own Python may lie in its home, where no other user can run it."""
    for python in (os.path.realpath(sys.executable), "/usr/bin/python3") if os.geteuid() == 0 else ():
        check = [*AS_NOBODY, "env", python, "-I", "-c", "import sys; sys.exit(sys.version_info < (3, 11))"]
        if subprocess.run(check, capture_output=True).returncode == 0:
            return python
    return None


def install(requirement, folder):
    """Returns the new environment's folder of programs."""
    run(python_for_anyone() or sys.executable, "-m", "venv", "--without-pip", folder, umask=0o022)
    run(sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", requirement, umask=0o022)
    return folder / "bin"


def environment_for(programs, home):
    """Nothing of the test's own, so that neither the checkout nor its kernel cache can help."""
    return {"PATH": f"{programs}:/usr/sbin:/usr/bin:/sbin:/bin", "HOME": str(home)}
