"""With no container engine, a compose file's services are run by hand: each on a host of its own, unprivileged."""

import contextlib
import json
import os
import re
import signal
import subprocess
import tempfile
import time
from pathlib import Path

from tests.packaging.compose import mounted, published
from tests.packaging.installation import CHECKOUT, NOBODY, run
from tests.packaging.network import SWITCH
from tests.processes import Process, wait_for

PRINT_URL = "import sys, urllib.request as web; print(web.urlopen(sys.argv[1], timeout=10).read().decode())"


def instructions(name):
    return re.findall(rf"^{name} (.*)", (CHECKOUT / "Dockerfile").read_text(), re.MULTILINE)


def folder_of_nobody(parent):
    folder = Path(tempfile.mkdtemp(dir=parent))
    os.chown(folder, NOBODY, NOBODY)
    return folder


class Rehearsal:
    def __init__(self, services, image, network, folder):
        self._services, self._network, self.processes = services, network, {}
        self._options = {
            name: {"env": image | service.get("environment", {}), "cwd": folder_of_nobody(folder)}
            for name, service in services.items()
        }

    def start(self, name):
        service = self._services[name]
        entrypoint = service.get("entrypoint") or json.loads(instructions("ENTRYPOINT")[-1])
        self.processes[name] = self._spawn(name, [*entrypoint, *service["command"]], self._mounts(name), name)
        return self.processes[name]

    def start_outside(self, *command):
        """On the machine that stands for Docker's host."""
        return self._spawn(SWITCH, command, {}, "monitor")

    def _spawn(self, host, command, mounts, like):
        process = Process(self._network.on(host, command, mounts), start_new_session=True, **self._options[like])
        self._network.callback(_end, process)
        return process

    def _mounts(self, name):
        """A folder of the service's own stands for the image's working directory, below which volumes must lie."""
        mounts = {}
        for source, target, _ in mounted(self._services[name]):
            place = mounts[source] = self._options[name]["cwd"] / Path(target).relative_to(instructions("WORKDIR")[-1])
            place.mkdir(exist_ok=True) if Path(source).is_dir() else place.touch()
        return mounts

    def is_healthy(self, name):
        test = self._services[name]["healthcheck"]["test"]
        kind, *command = ["CMD-SHELL", test] if isinstance(test, str) else test
        command = self._network.on(name, command if kind == "CMD" else ["sh", "-c", *command])
        return subprocess.run(command, capture_output=True, timeout=30, **self._options[name]).returncode == 0

    def receivers_once(self, condition):
        """The first statuses of the receivers that meet the condition, as the monitor tells them on its port."""
        url = f"http://monitor:{published(self._services['monitor'])[0][-1]}/api/status"

        def met():
            time.sleep(0.5)
            answer = run(*self._network.on(SWITCH, ["python", "-c", PRINT_URL, url]), **self._options["monitor"])
            receivers = json.loads(answer)["receivers"]
            return condition(*receivers) and receivers

        return wait_for(met)


def _end(process):
    """With its children, as a container ends."""
    with contextlib.suppress(ProcessLookupError):
        os.killpg(process.popen.pid, signal.SIGKILL)
    process.popen.wait()
