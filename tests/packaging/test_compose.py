"""With no container engine, the compose file is resolved by docker-compose and its services are run by hand."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import pytest
import yaml

from tests.packaging.installation import AS_NOBODY, CHECKOUT, NOBODY, environment_for, python_for_anyone, run
from tests.packaging.network import SWITCH, Network
from tests.processes import Process, wait_for
from tests.requirements import require

pytestmark = pytest.mark.slow

PRINT_URL = "import sys, urllib.request as web; print(web.urlopen(sys.argv[1], timeout=10).read().decode())"


def resolved_services(**variables):
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    environment = {"PATH": os.environ["PATH"], **variables}
    with tempfile.NamedTemporaryFile() as empty:  # in place of a developer's .env
        text = run("docker-compose", "--env-file", empty.name, "config", cwd=CHECKOUT, env=environment)
    return yaml.safe_load(text)["services"]


def instructions(name):
    return re.findall(rf"^{name} (.*)", (CHECKOUT / "Dockerfile").read_text(), re.MULTILINE)


def folder_of_nobody(parent):
    folder = Path(tempfile.mkdtemp(dir=parent))
    os.chown(folder, NOBODY, NOBODY)
    return folder


@pytest.fixture(scope="module")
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


class Rehearsal:
    def __init__(self, services, image, network, folder):
        self._services, self._network, self.processes = services, network, {}
        self._options = {
            name: {"env": image | service.get("environment", {}), "cwd": folder_of_nobody(folder)}
            for name, service in services.items()
        }

    def start(self, name):
        command = [*json.loads(instructions("ENTRYPOINT")[-1]), *self._services[name]["command"]]
        process = self.processes[name] = Process(self._network.on(name, command), **self._options[name])
        self._network.callback(process.popen.wait)
        self._network.callback(process.popen.kill)

    def is_healthy(self, name):
        test = self._services[name]["healthcheck"]["test"]
        kind, *command = ["CMD-SHELL", test] if isinstance(test, str) else test
        command = self._network.on(name, command if kind == "CMD" else ["sh", "-c", *command])
        return subprocess.run(command, capture_output=True, timeout=30, **self._options[name]).returncode == 0

    def status_once(self, condition):
        """The receiver's first status that meets the condition, as the monitor tells it on its published port."""
        url = f"http://monitor:{published(self._services['monitor'])[0][-1]}/api/status"

        def met():
            time.sleep(0.5)
            answer = run(*self._network.on(SWITCH, ["python", "-c", PRINT_URL, url]), **self._options["monitor"])
            (status,) = json.loads(answer)["receivers"]
            return status["state"] == "live" and condition(status) and status

        return wait_for(met)


def published(service):
    """Each port as host address, host port and container port. The two docker-compose programs write them apart."""
    return [
        tuple(port.removesuffix("/tcp").split(":"))
        if isinstance(port, str)
        else (port.get("host_ip"), str(port["published"]), str(port["target"]))
        for port in service.get("ports", [])
    ]


def test_only_the_monitor_is_published_and_only_on_loopback():
    services = resolved_services(MONITOR_PORT="9000")
    ports = {name: published(service) for name, service in services.items()}
    assert ports == {"tx": [], "channel": [], "rx": [], "monitor": [("127.0.0.1", "9000", "8080")]}
    assert {service["restart"] for service in services.values()} == {"unless-stopped"}
    assert int(instructions("USER")[-1]) > 0


@pytest.mark.parametrize(
    ("variables", "least_ber", "most_ber"),
    [({}, 5e-4, 1.2e-3), ({"CODE": "k7", "SNR_DB": "8"}, 0, 1e-4)],
    ids=["uncoded", "k7"],
)
def test_the_services_carry_the_link(variables, least_ber, most_ber, image, open_folder):
    services = resolved_services(**variables)
    with Network(services, open_folder) as network:
        network.build()
        rehearsal = Rehearsal(services, image, network, open_folder)
        assert not any(map(rehearsal.is_healthy, services))
        for name in services:
            rehearsal.start(name)
        wait_for(lambda: all(map(rehearsal.is_healthy, services)))

        status = rehearsal.status_once(lambda status: status["bits"] > 1e6)
        assert least_ber <= status["ber"] <= most_ber
        assert status["lost_samples"] == 0
        assert (status["blocks"] is not None) == ("CODE" in variables)
        assert "compiling" not in rehearsal.processes["rx"].log

        assert [process.stop() for process in rehearsal.processes.values()] == [0, 0, 0, 0]
        wait_for(lambda: not any(map(rehearsal.is_healthy, services)), timeout_s=30)
