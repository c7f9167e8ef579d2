import re
import tomllib
import zipfile
from pathlib import Path

import pytest
import yaml

from tests.monitor.client import fetch, page_address
from tests.packaging.installation import CHECKOUT, environment_for, install, run
from tests.requirements import require

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def programs_from_git(tmp_path_factory):
    require((CHECKOUT / ".git").exists(), "this is not a git checkout")
    return install(f"git+{CHECKOUT.as_uri()}", tmp_path_factory.mktemp("git") / "environment")


@pytest.fixture(params=["programs_from_wheel", "programs_from_git"])
def programs(request):
    return request.getfixturevalue(request.param)


def test_the_wheel_has_every_file_of_the_packages_and_only_kaleps_names(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = {name for name in archive.namelist() if ".dist-info" not in name}
    settings = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    packages = [CHECKOUT / name for name in settings["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]]
    files = {file.relative_to(folder.parent) for folder in packages for file in folder.rglob("*") if file.is_file()}
    assert names == {file.as_posix() for file in files if "__pycache__" not in file.parts}
    assert all(folder.name.startswith("kalep") and f"{folder.name}/py.typed" in names for folder in packages)


def test_the_blocks_for_gnu_radio_install_and_find_their_kalep(programs, tmp_path):
    options = {"cwd": tmp_path, "env": environment_for(programs, tmp_path)}
    run(programs / "kalep", "install-blocks", **options)

    palette = tmp_path / ".grc_gnuradio"
    blocks = {yaml.safe_load(file.read_text())["id"] for file in palette.glob("*.block.yml")}
    assert blocks == {"kalep_equalizer", "kalep_receiver"}
    assert "class Receiver" in (palette / "kalep_blocks/__init__.py").read_text()
    python = (palette / "kalep_blocks/python").read_text()
    worker = run(python, "-I", "-c", "from kalep.gnuradio import worker; print(worker.__file__)", **options)
    assert Path(worker).is_relative_to(programs.parent)


def test_the_demo_runs_outside_the_checkout(programs, spawn, tmp_path):
    # Out of the installation, which the compose rehearsal must find without compiled kernels.
    environment = environment_for(programs, tmp_path) | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    demo = spawn(programs / "kalep", "demo", "--json", "--symbol-rate=2e5", cwd=tmp_path, env=environment)

    url = page_address(demo)
    linked = re.findall(r'"(static/[^"]+)"', fetch(url).text)
    assert "static/plotly.min.js" in linked
    page = [f"static/{file.name}" for file in (CHECKOUT / "kalep/monitor/static").glob("*.js")]
    assert {fetch(url + path).status for path in linked + page} == {200}
    demo.until(lambda status: status["bits"] > 400_000)
    assert demo.stop() == 0
    assert 3e-4 < demo.status["ber"] < 1.5e-3
