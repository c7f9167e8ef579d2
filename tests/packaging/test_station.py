"""The compose file of examples/station, on signals that kalep did not make."""

import contextlib
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile

from tests import radios
from tests.packaging.compose import STATION, mounted, published, resolved_services, steps_of_first_up
from tests.packaging.network import Network
from tests.packaging.rehearsal import Rehearsal, folder_of_nobody
from tests.processes import wait_for

pytestmark = pytest.mark.slow

FRAME_BITS, SAMPLES_PER_SYMBOL, RATE_HZ = 4800, 8, 1_024_000
COMPILING_S = 600  # the image has no kernels for this link
SERVER = Path(__file__).with_name("rtl_tcp_server.py")


def heard(frames):
    """The signal of link.toml with an echo, 10 kHz off its frequency, between stretches of noise."""
    symbols = radios.in_frames(radios.symbols_of(radios.prbs(15, frames * FRAME_BITS), "qpsk"))
    sent = radios.shaped(np.pad(symbols, (1000, 20_000)), sps=SAMPLES_PER_SYMBOL)
    return radios.with_noise(radios.with_frequency_offset(sent, 0.08, SAMPLES_PER_SYMBOL), 25).astype(np.complex64)


@pytest.fixture
def captures(open_folder):
    return folder_of_nobody(open_folder)


@pytest.fixture
def station(image, open_folder, captures):
    """station(NAME) readies that receiver as `up NAME` does: the monitor runs, and the other's name is unknown."""
    with contextlib.ExitStack() as stack:

        def ready(receiver):
            resolved = resolved_services(STATION, RECORDINGS=str(captures))
            services = {name: resolved[name] for name in (receiver, *resolved[receiver]["depends_on"])}
            gateway = re.fullmatch(r"(.*)[:=]host-gateway", *resolved["radio"]["extra_hosts"])[1]
            network = stack.enter_context(Network(services, open_folder))
            network.build(switch_name=gateway)
            rehearsal = Rehearsal(services, image, network, open_folder)
            assert not rehearsal.is_healthy("monitor")
            rehearsal.start("monitor")
            wait_for(lambda: rehearsal.is_healthy("monitor"))
            return rehearsal

        yield ready


@pytest.mark.parametrize(("services", "containers"), [([], 3), (["radio"], 2), (["recordings"], 2)])
def test_the_first_up_builds_one_image_and_pulls_none(services, containers):
    assert steps_of_first_up(STATION, *services) == [("build", "kalep"), *containers * [("create", "kalep")]]


def test_only_the_monitor_is_published_and_no_file_can_be_written():
    services = resolved_services(STATION, MONITOR_PORT="9000")
    ports = {name: published(service) for name, service in services.items()}
    assert ports == {"radio": [], "recordings": [], "monitor": [("127.0.0.1", "9000", "8080")]}
    assert {is_read_only for service in services.values() for *_, is_read_only in mounted(service)} == {True}


def test_the_radio_tunes_a_server_on_the_host_and_the_monitor_shows_its_bits(station, captures):
    rehearsal = station("radio")
    (captures / "air.cu8").write_bytes(radios.as_cu8(heard(frames=40)))
    server = rehearsal.start_outside("python", shutil.copy(SERVER, captures), captures / "air.cu8")
    wait_for(lambda: "listening" in server.log)
    assert not rehearsal.is_healthy("radio")
    receiver = rehearsal.start("radio")
    wait_for(lambda: receiver.lines, COMPILING_S)

    radio, recordings = rehearsal.receivers_once(lambda radio, _: radio.get("bits", 0) >= 30 * FRAME_BITS)
    assert (radio["name"], radio["errors"], radio["lost_samples"], recordings["state"]) == ("radio", 0, 0, "waiting")
    assert rehearsal.is_healthy("radio")
    assert receiver.stop() == 0
    assert server.total() == {"1": 433_920_000, "2": RATE_HZ, "3": 1, "4": 200}


def test_each_recording_is_received_once_and_a_bad_one_stops_no_other(station, captures):
    (captures / "a first.cu8").write_bytes(radios.as_cu8(heard(frames=3)))
    (captures / "b.txt").write_text("notes")
    heard(frames=4).tofile(captures / "c.sigmf-data")
    description = {"core:datatype": "cf32_le", "core:sample_rate": RATE_HZ, "core:version": "1.2.0"}
    (captures / "c.sigmf-meta").write_text(json.dumps({"global": description, "captures": [], "annotations": []}))
    wavfile.write(captures / "d $HOME.wav", RATE_HZ, heard(frames=5).view(np.float32).reshape(-1, 2))
    (captures / "older").mkdir()

    rehearsal = station("recordings")
    receiver = rehearsal.start("recordings")
    assert receiver.wait(COMPILING_S) == 1
    assert "files in recordings: 4, of which 1 failed" in receiver.log
    totals = re.findall(r"^total .* 0 errors in (\d+) bits", "\n".join(receiver.lines), re.MULTILINE)
    assert totals == [str(frames * FRAME_BITS) for frames in (3, 4, 5)]
    _, last = rehearsal.receivers_once(lambda _, recordings: recordings.get("bits") == 5 * FRAME_BITS)
    assert (last["name"], last["errors"]) == ("d $HOME.wav", 0)


def test_an_empty_folder_is_a_failure(station):
    receiver = station("recordings").start("recordings")
    assert receiver.wait() == 1 and "files in recordings: 0" in receiver.log


def test_stopping_ends_the_recording_at_hand_and_starts_no_other(station, captures):
    for name in "first.cu8", "second.cu8":
        with (captures / name).open("wb") as file:
            file.truncate(1 << 36)  # hours of silence, which take no room on the disk
    receiver = station("recordings").start("recordings")
    wait_for(lambda: receiver.lines, COMPILING_S)
    assert receiver.stop() == 130
    assert "total" in receiver.lines[-1] and "second" not in receiver.log
