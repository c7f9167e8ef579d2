"""An earlier release as a peer, taken from the repository's history."""

import os
import subprocess
from pathlib import Path

RELEASE = "deb51d1"
ROOT = Path(__file__).resolve().parents[1]

_PACKAGE_FOLDERS = ("", "receiver", "transmitter", "channel_emulator")


def unpacked(folder: Path) -> Path:
    """The release's tree, in a new folder within this one."""
    tree = folder.resolve() / RELEASE
    tree.mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=tree, check=True)
    return tree


def environment_for(tree: Path) -> dict[str, str]:
    """With it, `python -P` imports that tree's kalep."""
    return os.environ | {"PYTHONPATH": os.pathsep.join(str(tree / each) for each in _PACKAGE_FOLDERS)}
