import os
import signal
import socket

import pytest
import zmq
from prometheus_client.parser import text_string_to_metric_families

from kalep.monitor import subscriber
from kalep.telemetry import Publisher
from tests.monitor.client import fetch, page_address, receivers, telemetry
from tests.processes import free_endpoint, wait_for

pytestmark = pytest.mark.slow  # each starts processes

ANY_PORT = "--listen=127.0.0.1:0"


def test_metrics_and_json_have_the_receivers_own_counts(kalep):
    sent, heard, told = free_endpoint(), free_endpoint(), free_endpoint()
    link = "--code=k7", "--snr-db=6"
    url = page_address(kalep("monitor", "--input", told, ANY_PORT))
    rx = kalep("rx", "--input", heard, "--telemetry", told, "--compare=ep,lmmse", "--symbols=100000", "--json", *link)
    kalep("channel", "--input", sent, "--output", heard, *link)
    wait_for(lambda: receivers(url)[0]["state"] == "live")
    kalep("tx", "--output", sent, "--code=k7")
    total = rx.total()
    wait_for(lambda: receivers(url)[0]["state"] == "ended", timeout_s=20)

    families = text_string_to_metric_families(fetch(url + "metrics").text)
    metrics = {(each.name, each.labels.get("algorithm")): each.value for family in families for each in family.samples}
    for algorithm, counts in total["equalizers"].items():
        assert metrics["kalep_bits_total", algorithm] == counts["bits"] > 0
        assert metrics["kalep_bit_errors_total", algorithm] == counts["errors"]
        assert metrics["kalep_unmatched_bits_total", algorithm] == counts["unmatched_bits"]
        assert metrics["kalep_raw_bit_errors_total", algorithm] == counts["raw_errors"] > 0
        assert metrics["kalep_block_errors_total", algorithm] == counts["block_errors"]
    assert metrics["kalep_samples_total", None] == total["samples"]
    assert metrics["kalep_lost_samples_total", None] == total["lost_samples"]
    assert metrics["kalep_malformed_messages_total", None] == 0
    del total["version"]
    (served,) = receivers(url)
    for algorithm, counts in total.pop("equalizers").items():
        assert counts.items() <= served["equalizers"][algorithm].items()
    assert total.items() <= served.items()


def test_receivers_of_one_name_stay_apart(kalep, publisher):
    (first, here), (second, there) = publisher(), publisher()
    url = page_address(kalep("monitor", "--input", f"{here}, {there}", ANY_PORT))

    def both_are_heard():
        first.send(telemetry({"bits": 111}))
        second.send(telemetry({"bits": 222}))
        return all(each["state"] == "live" for each in receivers(url))

    wait_for(both_are_heard)
    assert [(each["endpoint"], each["bits"]) for each in receivers(url)] == [(here, 111), (there, 222)]
    families = {family.name: family for family in text_string_to_metric_families(fetch(url + "metrics").text)}
    assert {each.labels["endpoint"]: each.value for each in families["kalep_bits"].samples} == {here: 111, there: 222}


def test_it_answers_only_its_own_routes_and_names(kalep):
    url = page_address(kalep("monitor", "--input", free_endpoint(), "--listen=localhost:0"))
    assert fetch(url + "health") == (200, "ok\n")
    assert fetch(url + "static/../routes.py").status == 404
    assert fetch(url, Host="localhost:9000").status == 200  # as through a tunnel
    assert fetch(url + "api/status", Host="127.0.0.1.example").status == 403


@pytest.mark.parametrize("signal_number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_it_despite_an_open_connection(signal_number, kalep):
    monitor = kalep("monitor", "--input", free_endpoint(), ANY_PORT)
    port = int(page_address(monitor).rstrip("/").rpartition(":")[2])
    with socket.create_connection(("127.0.0.1", port)):
        assert monitor.stop(signal_number) == 0
    assert len(monitor.log_lines) == 1


def test_it_ends_on_time_without_having_loaded_numba(kalep):
    environment = os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}
    monitor = kalep("monitor", "--input", free_endpoint(), ANY_PORT, "--seconds=0.1", env=environment)
    assert monitor.wait() == 0
    assert "prometheus_client" in monitor.log and "numba" not in monitor.log


@pytest.mark.parametrize(
    ("flag", "reason"),
    [("--listen=127.0.0.1:{}", "the port is taken"), ("--listen=8080", "HOST:PORT"), ("--input=rx", "is no endpoint")],
)
def test_a_mistake_gets_one_line(flag, reason, kalep):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monitor = kalep("monitor", "--input", free_endpoint(), ANY_PORT, flag.format(taken.getsockname()[1]))
        assert monitor.wait() == 1
    assert len(monitor.log_lines) == 1 and reason in monitor.log


def test_the_next_message_arrives_after_a_huge_one(publisher, monkeypatch):
    monkeypatch.setattr(subscriber, "_REDIAL_AFTER_S", 0.5)
    sender, endpoint = publisher()
    listener, heard = subscriber.Subscriber([endpoint]), set()

    def arrives(message):
        sender.send(message)
        heard.update(message for _, message in listener.receive())
        return message in heard

    wait_for(lambda: arrives(b"before"), timeout_s=20)
    sender.send(bytes(1 << 22))
    wait_for(lambda: arrives(b"after"), timeout_s=20)
    assert heard == {b"before", b"after"}


def test_a_subscriber_that_never_reads_does_not_stall_the_receiver():
    """A receiver would take minutes to fill the buffers on the way, so this drives its publisher directly."""
    endpoint, count = free_endpoint(), 1000
    sender = Publisher(endpoint)
    with zmq.Context() as context, context.socket(zmq.SUB) as idler:
        idler.rcvhwm = 1
        idler.subscribe(b"")
        idler.connect(endpoint)
        wait_for(lambda: sender.publish({}, None) or idler.poll(10))
        for _ in range(count):
            sender.publish({"filler": "x" * 100_000}, None)
        sender.close()
        queued = 0
        while idler.poll(200):
            queued += bool(idler.recv())
    assert 0 < queued < count
