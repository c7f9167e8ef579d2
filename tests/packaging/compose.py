"""What the real docker-compose makes of a compose file."""

import os
import shutil
import tempfile
from pathlib import Path

import yaml

from tests.packaging.engine import fresh_engine
from tests.packaging.installation import CHECKOUT, run
from tests.requirements import require

STATION = CHECKOUT / "examples" / "station"


def _compose(folder, *words, **variables):
    require(shutil.which("docker-compose"), "docker-compose is not installed")
    # It can reach no engine but a stand-in, which has only the classic builder.
    with tempfile.TemporaryDirectory() as home, fresh_engine(Path(home, "engine")) as engine:
        environment = {"PATH": os.environ["PATH"], "HOME": home, "DOCKER_HOST": f"unix://{home}/engine"}
        environment |= {"DOCKER_BUILDKIT": "0", "COMPOSE_DOCKER_CLI_BUILD": "0", "COMPOSE_BAKE": "false"}
        (empty := Path(home, "empty")).touch()  # in place of a developer's .env
        command = "docker-compose", "--env-file", empty, *words
        return run(*command, cwd=folder, env=environment | variables, input=""), engine.steps


def resolved_services(folder=CHECKOUT, **variables):
    return yaml.safe_load(_compose(folder, "config", **variables)[0])["services"]


def steps_of_first_up(folder, *services):
    """The pulls, builds and new containers that `up` asks of an engine which has no image yet."""
    return _compose(folder, "up", "--no-start", *services)[1]


def published(service):
    """Each port as host address, host port and container port. The two docker-compose programs write them apart."""
    return [
        tuple(port.removesuffix("/tcp").split(":"))
        if isinstance(port, str)
        else (port.get("host_ip"), str(port["published"]), str(port["target"]))
        for port in service.get("ports", [])
    ]


def mounted(service):
    """Each volume as its source, its target, and whether it is read-only."""
    return [
        (*volume.split(":")[:2], volume.endswith(":ro"))
        if isinstance(volume, str)
        else (volume["source"], volume["target"], volume.get("read_only", False))
        for volume in service.get("volumes", [])
    ]
