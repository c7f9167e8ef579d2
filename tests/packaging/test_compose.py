"""The compose file of the whole link."""

import pytest

from tests.packaging.compose import published, resolved_services, steps_of_first_up
from tests.packaging.installation import CHECKOUT
from tests.packaging.network import Network
from tests.packaging.rehearsal import Rehearsal, instructions
from tests.processes import wait_for

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(("services", "containers"), [([], 4), (["rx"], 3)])
def test_the_first_up_builds_one_image_and_pulls_none(services, containers):
    assert steps_of_first_up(CHECKOUT, *services) == [("build", "kalep"), *containers * [("create", "kalep")]]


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

        (status,) = rehearsal.receivers_once(lambda status: status["state"] == "live" and status["bits"] > 1e6)
        assert least_ber <= status["ber"] <= most_ber
        assert status["lost_samples"] == 0
        assert (status["blocks"] is not None) == ("CODE" in variables)
        assert "compiling" not in rehearsal.processes["rx"].log

        # In Compose's order: each before the one that it depends on.
        assert [rehearsal.processes[name].stop() for name in ("monitor", "rx", "channel", "tx")] == [0, 0, 0, 0]
        wait_for(lambda: not any(map(rehearsal.is_healthy, services)), timeout_s=30)
