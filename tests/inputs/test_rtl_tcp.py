import threading
import time

import numpy as np
import pytest

from kalep_io.radios import radio, rtl_tcp
from kalep_io.radios.radio import RadioSettings
from kalep_io.radios.source import RadioSource
from kalep_io.streams.faults import Faults
from tests import radios
from tests.inputs import live
from tests.inputs.live import RtlTcpServer, chunks_of, connected, samples_in
from tests.processes import free_port, wait_for

BYTES = np.random.default_rng(0).integers(0, 256, 20_000, np.uint8)
SAMPLES = ((BYTES - 127.4) / 128).view(complex)


def in_odd_pieces(client):
    for piece in np.split(BYTES, [1, 4, 999, 5000, 5001]):
        client.sendall(piece.tobytes())
        time.sleep(0.005)


@pytest.mark.parametrize(
    ("keys", "commands"),
    [
        ({"sample_rate": "2.4M", "center_hz": "433.92M", "rf_gain_db": 20.7}, {2: 2400000, 1: 433920000, 3: 1, 4: 207}),
        ({"symbol_rate": "128k", "samples_per_symbol": 8, "rf_gain_db": -1}, {2: 1024000, 3: 1, 4: 2**32 - 10}),
        ({}, {2: 2048000, 3: 0}),
    ],
)
def test_it_tunes_the_server_and_keeps_i_and_q_together(keys, commands):
    server = RtlTcpServer(in_odd_pieces)
    source, faults = connected(server.where, **keys)
    assert samples_in(chunks_of(source)) == pytest.approx(SAMPLES, abs=1e-6)
    server.join()
    assert (server.commands, source.sample_rate_hz) == (commands, commands[2])
    assert faults.totals() == {"lost_samples": 0, "faults": {"disconnected": 1}}


@pytest.mark.parametrize(
    ("greeting", "reason"),
    [(b"SSH-2.0-OpenSSH\r\n", "it began with b'SSH-2.0"), (b"RTL0\0", "closed"), (b"", "closed")],
)
def test_another_kind_of_server_is_refused_and_sent_nothing(greeting, reason):
    server = RtlTcpServer(lambda client: None, greeting)
    with pytest.raises(ValueError, match=f"does not answer as an rtl_tcp server does: .*{reason}"):
        connected(server.where)
    server.join()
    assert not server.commands


def test_a_server_that_stays_silent_is_given_up(monkeypatch, caplog):
    monkeypatch.setattr(rtl_tcp, "_PATIENCE_S", 0.5)
    monkeypatch.setattr(radio, "MOST_SILENCE_S", 0.05)
    done = threading.Event()
    with pytest.raises(ValueError, match="no greeting came"):
        connected(RtlTcpServer(lambda client: done.wait(), b"").where)
    monkeypatch.setattr(rtl_tcp, "_PATIENCE_S", 60)
    chunks_of(connected(RtlTcpServer(lambda client: done.wait()).where)[0])
    done.set()
    assert "is the radio unplugged?" in caplog.text


@pytest.mark.parametrize(
    ("address", "keys", "reason"),
    [
        ("127.0.0.1:{port}", {}, "is rtl_tcp running there"),
        ("127.0.0.1:99999", {}, "is no address"),
        (":{port}", {}, "is no address"),
        ("127.0.0.1:{port}", {"center_hz": "5G"}, "up to 4.29 GHz"),
        ("127.0.0.1:{port}", {"format": "cs16"}, "sends cu8"),
    ],
)
def test_what_cannot_work_is_named(address, keys, reason):
    with pytest.raises(ValueError, match=reason):
        connected(f"rtl_tcp://{address.format(port=free_port())}", **keys)


def test_a_rate_that_an_rtl_sdr_lacks_gets_a_warning(caplog):
    chunks_of(connected(RtlTcpServer(lambda client: None).where, sample_rate="500k")[0])
    assert "cannot give 500000 samples a second" in caplog.text


def test_the_server_never_waits_for_the_receiver_and_what_has_no_room_is_counted():
    repeats, faults = 1000, Faults()  # far more than the sockets hold
    server = RtlTcpServer(lambda client: client.sendall(BYTES.tobytes() * repeats))
    source = RadioSource("radio", rtl_tcp.RtlTcp(server.where, RadioSettings()), faults, backlog_samples=50_000)
    source.connect()
    wait_for(lambda: faults.by_cause["disconnected"])
    chunks = chunks_of(source)
    assert faults.by_cause["overflow"] == 1
    assert len(samples_in(chunks)) + faults.lost_samples == chunks[-1].index == repeats * len(SAMPLES)
    assert 50_000 <= len(samples_in(chunks)) < 600_000


@pytest.mark.slow
def test_rx_receives_until_the_server_closes(kalep):
    server = RtlTcpServer(lambda client: client.sendall(radios.as_cu8(live.frames_of_prbs(), 1)))
    rx = kalep("rx", "--input", server.where, "--sample-rate", live.RATE_HZ, *live.LINK)
    live.assert_all_frames(rx.total())
    assert "the server closed the connection" in rx.log


@pytest.mark.slow
def test_inspect_takes_a_moment_of_an_endless_radio_and_its_command_tunes_alike(kalep):
    bits = np.random.default_rng(0).integers(0, 2, 10**6)
    data = radios.as_cu8(radios.with_noise(radios.unframed(bits, "qpsk"), 20))

    def endlessly(client):
        while True:
            client.sendall(data)

    where = RtlTcpServer(endlessly).where
    found = kalep("inspect", where, "--sample-rate", live.RATE_HZ, "--center-hz", "1.2965G", "--json").total()
    assert (found["seconds"], found["symbol_rate"]) == (10, pytest.approx(live.RATE_HZ / 2, rel=1e-3))
    assert f"--input {where} --center-hz 1296500000 --sample-rate 250000 " in found["command"]
