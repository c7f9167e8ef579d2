import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import sigmf
import zmq
from scipy.io import wavfile

from kalep import Channel, equalize
from kalep.commands.wiring import open_sink
from kalep.profile import Profile
from tests.link.bench import CLEAN_RECEIVER, PROAKIS_C, frame, frames_from, heard, sent_bits
from tests.processes import free_endpoint

pytestmark = pytest.mark.slow  # each starts processes

COUNT = 20_000
CLIENT = Path(__file__).parents[2] / "examples" / "client.py"


def save(samples, path):
    """Without kalep's own writers."""
    pairs = samples.view(np.float32)
    match path.suffix:
        case ".cf32":
            samples.tofile(path)
        case ".f32":
            samples.real.tofile(path)
        case ".cs16":
            np.round(32768 * pairs).astype("<i2").tofile(path)
        case ".cs8":
            np.round(128 * pairs).astype("i1").tofile(path)
        case ".cu8":
            np.round(128 * pairs + 128).astype("u1").tofile(path)
        case ".wav":
            wavfile.write(path, 48000, np.round(32768 * pairs).astype("<i2").reshape(-1, 2))
        case ".npy":
            np.save(path, samples)
        case ".sigmf":
            sigmf.fromarray(samples).tofile(path)


@pytest.mark.parametrize("suffix", ["cf32", "f32", "cs16", "cs8", "cu8", "wav", "npy", "sigmf"])
def test_one_signal_gives_the_same_bits_in_each_format(kalep, tmp_path, suffix):
    recording, bits = tmp_path / f"heard.{suffix}", tmp_path / "bits"
    quadrature = np.random.default_rng(1).normal(0, 0.03, COUNT)
    save((0.4 * (heard(COUNT) + 1j * quadrature)).astype(np.complex64), recording)
    link = "--gain-db", 20 * np.log10(0.4), "--snr-db", 27, "--algorithm", "beam"
    total = kalep("rx", "--json", "--input", recording, *link, "--output", bits).total()
    assert np.array_equal(np.fromfile(bits, "u1"), sent_bits(COUNT))
    assert (total["bits"], total["errors"], total["total_samples"]) == (COUNT, 0, COUNT)


def test_a_truncated_file_is_decoded_up_to_the_cut(kalep, tmp_path):
    samples, recording, llr = heard(COUNT, snr_db=18), tmp_path / "capture", tmp_path / "out.f32"
    recording.write_bytes(samples.astype(np.complex64).tobytes()[:-3])
    link = "--format", "cf32", "--channel", "proakis-c", "--snr-db", 18
    rx = kalep("rx", "--input", recording, *link, "--llr-out", llr)
    assert rx.wait() == 0
    assert rx.log.count("is truncated") == 1
    channel = Channel(PROAKIS_C)
    assert np.fromfile(llr, "<f4") == pytest.approx(equalize(samples[:-1], channel, channel.energy / 10**1.8), abs=0.01)


def test_the_three_commands_form_a_shell_pipeline(spawn, tmp_path):
    kalep, through = f"'{sys.executable}' -m kalep", "--input - --output - --format cu8"
    pipeline = (
        f"{kalep} tx --symbols {COUNT} --gain-db -10 --output - --format cu8"
        f" | {kalep} channel {through} --snr-db 40"
        f" | {kalep} rx {through} --gain-db -10 --snr-db 30 --algorithm beam > bits"
    )
    shell = spawn("bash", "-o", "pipefail", "-c", pipeline, cwd=tmp_path)
    assert shell.wait() == 0, shell.log
    assert np.array_equal(np.fromfile(tmp_path / "bits", "u1"), sent_bits(COUNT))
    assert f"0 errors in {COUNT} bits" in shell.log


def test_bits_and_llrs_go_to_sockets(fed, peer):
    bits_at, llrs_at = free_endpoint(), free_endpoint()
    readers = peer(zmq.PULL, bits_at), peer(zmq.PULL, llrs_at)
    rx, feed = fed("rx", *CLEAN_RECEIVER, "--output", bits_at, "--llr-out", llrs_at, "--max-ber", 0)
    feed.send(frame(0, heard(COUNT), end=True))

    bits, llrs = (np.concatenate([each["values"] for each in frames_from(reader)]) for reader in readers)
    assert (bits.dtype, llrs.dtype) == (np.uint8, np.float32)
    assert np.array_equal(bits, sent_bits(COUNT)) and np.array_equal(llrs < 0, bits)
    assert rx.total()["bits"] == COUNT


@pytest.mark.parametrize(("modulation", "shown"), [("bpsk", "1000 of f32, [1.0, "), ("qpsk", "1000 of cf32, [(0.707")])
def test_the_example_client_reads_a_stream(kalep, spawn, modulation, shown):
    endpoint = free_endpoint()
    client = spawn(sys.executable, CLIENT, endpoint)
    kalep("tx", "--symbols", 1000, "--modulation", modulation, "--output", endpoint)
    assert client.wait() == 0
    assert f"index 0: {shown}" in client.lines[0] and "index 1000: 0 of" in client.lines[1]


@pytest.mark.parametrize("redirected", [False, True])
def test_output_onto_the_input_is_refused(kalep, tmp_path, redirected):
    heard(COUNT).tofile(recording := tmp_path / "heard.f32")
    with recording.open() as file:
        source = {"stdin": file if redirected else subprocess.DEVNULL}
        channel = kalep(
            "channel", "--format=f32", "--input", "-" if redirected else recording, "--output", recording, **source
        )
    assert channel.wait() == 1
    assert "is also the input" in channel.log
    assert np.array_equal(np.fromfile(recording, "<f4"), heard(COUNT))


@pytest.mark.parametrize("sample_format", ["raw", "sigmf"])
@pytest.mark.parametrize(
    ("source", "target"), [("a.sigmf-meta", "a.sigmf-data"), ("a", "a.sigmf-meta"), ("a.sigmf-data", "link")]
)
def test_other_names_for_the_input_are_refused_too(tmp_path, source, target, sample_format):
    (tmp_path / "a.sigmf-meta").touch()
    (tmp_path / "a.sigmf-data").touch()
    (tmp_path / "link").symlink_to("a.sigmf-data")
    with pytest.raises(ValueError, match="is also the input"):
        open_sink(Profile(input=tmp_path / source), str(tmp_path / target), sample_format, lambda: False)


def test_a_few_good_bits_among_unmatched_ones_fail_max_ber(kalep, tmp_path):
    np.concatenate([heard(COUNT), heard(COUNT)[::-1] * np.resize([1, 1, -1], COUNT)]).astype("f4").tofile(
        tmp_path / "in.f32"
    )
    rx = kalep("rx", *CLEAN_RECEIVER, "--input", tmp_path / "in.f32", "--max-ber", 0.01, "--json")
    assert (rx.wait(), rx.status["errors"]) == (3, 0)
    assert "followed no PRBS" in rx.log


def test_the_dataset_that_the_metadata_names_is_the_input_too(tmp_path):
    fields = {"core:datatype": "cf32_le", "core:version": "1.0.0", "core:dataset": "capture.bin"}
    (tmp_path / "a.sigmf-meta").write_text(json.dumps({"global": fields, "captures": [], "annotations": []}))
    (tmp_path / "capture.bin").write_bytes(bytes(8))
    with pytest.raises(ValueError, match="is also the input"):
        open_sink(Profile(input=tmp_path / "a.sigmf-meta"), str(tmp_path / "capture.bin"), "raw", lambda: False)
