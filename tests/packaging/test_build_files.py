import shutil
import subprocess
import tomllib

from tests.packaging.installation import CHECKOUT
from tests.requirements import require


def test_the_docker_context_has_all_that_the_wheel_is_built_from():
    settings = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    packages = settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    admitted = {line[1:] for line in (CHECKOUT / ".dockerignore").read_text().splitlines() if line.startswith("!")}
    assert admitted == {"pyproject.toml", settings["project"]["readme"], *packages}


def test_make_explains_an_old_python(tmp_path):
    require(shutil.which("make"), "make is not installed")
    for name in "Makefile", "pyproject.toml":
        shutil.copy(CHECKOUT / name, tmp_path)
    old_python = tmp_path / "old-python"
    old_python.write_text('#!/bin/sh\n[ "$1" = --version ] && echo Python 3.9.2\n')
    old_python.chmod(0o755)
    result = subprocess.run(["make", "demo", f"PYTHON={old_python}"], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode != 0
    assert "needs Python 3.11 or newer" in result.stderr and "is Python 3.9.2" in result.stderr
    assert not (tmp_path / ".venv").exists()
