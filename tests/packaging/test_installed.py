import re
import zipfile

import pytest

from tests.monitor.client import fetch, page_address
from tests.packaging.installation import CHECKOUT, environment_for, install
from tests.requirements import require

pytestmark = pytest.mark.slow


@pytest.fixture
def programs_from_git(tmp_path):
    require((CHECKOUT / ".git").exists(), "this is not a git checkout")
    return install(f"git+{CHECKOUT.as_uri()}", tmp_path / "environment")


def test_the_wheel_has_the_page_type_information_and_only_kaleps_names(wheel):
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    page = {str(file.relative_to(CHECKOUT)) for file in (CHECKOUT / "kalep/monitor/static").iterdir()}
    assert page and page <= names
    packages = {name.split("/")[0] for name in names if ".dist-info" not in name}
    assert all(name.startswith("kalep") and f"{name}/py.typed" in names for name in packages)


@pytest.mark.parametrize("source", ["programs_from_wheel", "programs_from_git"])
def test_the_demo_runs_outside_the_checkout(source, request, spawn, tmp_path):
    programs = request.getfixturevalue(source)
    # Out of the installation, which the compose rehearsal must find without compiled kernels.
    environment = environment_for(programs, tmp_path) | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
    demo = spawn(programs / "kalep", "demo", "--json", "--symbol-rate=2e5", cwd=tmp_path, env=environment)

    url = page_address(demo)
    linked = re.findall(r'"(static/[^"]+)"', fetch(url).text)
    assert "static/plotly.min.js" in linked
    assert {fetch(url + path).status for path in linked} == {200}
    demo.until(lambda status: status["bits"] > 400_000)
    assert demo.stop() == 0
    assert 3e-4 < demo.status["ber"] < 1.5e-3
