"""The real PortAudio and ALSA, whose only card is ALSA's file plugin. That one has no clock, so it cannot overflow."""

import ctypes.util
import importlib.util
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from kalep.commands.wiring import open_sink
from kalep.meter import Meter
from kalep.profile import Profile
from kalep_io.radios import radio
from tests.inputs import live
from tests.requirements import require

AUDIO = "--sample-rate", "48k", "--symbol-rate", 2400, "--carrier-hz", 1800
SYMBOLS = live.FRAMES * live.FRAME_BITS // 2


@pytest.fixture
def run(kalep, tmp_path):
    """The card named bench plays into played.raw, and records from air.raw."""
    is_there = importlib.util.find_spec("sounddevice") and ctypes.util.find_library("portaudio")
    require(is_there and sys.platform == "linux", "sounddevice, PortAudio or ALSA is not installed")

    def start(*arguments):
        files = 'file "played.raw"' if arguments[0] == "tx" else 'file "/dev/null" infile "air.raw"'
        card = f"pcm.bench {{ type file slave.pcm {{ type null }} format raw {files} }}"
        (tmp_path / "alsa.conf").write_text(f"{card}\npcm.default bench")  # PortAudio aborts with no default
        return kalep(*arguments, env=os.environ | {"ALSA_CONFIG_PATH": str(tmp_path / "alsa.conf")}, cwd=tmp_path)

    return start


@pytest.mark.slow
@pytest.mark.parametrize("flags", [AUDIO, AUDIO[:4]], ids=["mono", "I and Q"])
def test_tx_plays_what_it_writes_to_a_file(run, tmp_path, flags):
    for output in "audio:bench", "sent.npy":
        assert run("tx", "--symbols", 4800, *live.FRAME, *flags, "--gain-db", -12, "--output", output).wait() == 0
    sent, played = np.load(tmp_path / "sent.npy").view(np.float32), np.fromfile(tmp_path / "played.raw", np.float32)
    np.testing.assert_allclose(np.trim_zeros(played), np.trim_zeros(sent), rtol=0, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("is_stereo", [False, True])
def test_rx_receives_what_the_card_records(run, tmp_path, is_stereo):
    if is_stereo:
        live.frames_of_prbs().tofile(tmp_path / "air.raw")
        flags = "--format", "cf32", "--sample-rate", "48k", "--symbol-rate", "24k"
    else:
        assert (
            run("tx", "--symbols", SYMBOLS, *live.FRAME, *AUDIO, "--output", "air.raw", "--format", "f32").wait() == 0
        )
        flags = AUDIO[2:]
    total = run("rx", "--input", "audio:bench", "--symbols", SYMBOLS, "--json", *live.FRAME, *flags).total()
    assert (total["bits"], total["errors"]) == (2 * SYMBOLS, 0)


@pytest.mark.slow
def test_a_wrong_name_gets_the_list_of_cards(run):
    tx = run("tx", *AUDIO, "--output", "audio:absent")
    assert tx.wait() == 1 and "this machine has 0 (bench)" in tx.log


class OverflowingCard:
    """Stands in for `sounddevice` and for the computer's clock. It drops some samples, and is unplugged at the end."""

    PortAudioError, samplerate, read_available = RuntimeError, 48_000, 0

    def __init__(self, samples, dropped):
        self._frames, self._dropped, self._position = samples.view(np.float32).reshape(-1, 2), dropped, 0

    def read(self, count):
        if has_overflowed := self._position == self._dropped.start:
            self._position = self._dropped.stop
        frames = self._frames[self._position :][:count]
        if not len(frames):
            raise self.PortAudioError("Device unavailable")
        self._position += len(frames)
        return frames, has_overflowed

    def install(self, monkeypatch):
        self.InputStream, self.query_devices = lambda *_, **__: self, lambda *_: {"index": 0}
        self.start = self.close = lambda: None
        monkeypatch.setitem(sys.modules, "sounddevice", self)
        monkeypatch.setattr(radio, "time", SimpleNamespace(monotonic=lambda: self._position / self.samplerate))


def test_an_overflow_is_counted_by_the_clock_and_spoils_only_its_frame(monkeypatch):
    samples, dropped = live.frames_of_prbs(), range(19_200, 19_977)
    OverflowingCard(samples, dropped).install(monkeypatch)
    source, faults = live.connected("audio:", format="cf32")
    chunks = live.chunks_of(source)
    assert faults.totals() == {"lost_samples": len(dropped), "faults": {"overflow": 1, "disconnected": 1}}
    assert all(np.array_equal(each.samples, samples[each.index :][: len(each.samples)]) for each in chunks)

    meter = Meter(Profile(modulation="qpsk", preamble=256, samples_per_symbol=2), ["ep"])
    list(meter.receive(chunks))
    counter = meter.counters["ep"]
    assert counter.tally.bits >= (live.FRAMES - 1) * live.FRAME_BITS
    assert (counter.tally.errors <= 4, counter.slips) == (True, 0)  # the two symbols before the gap lack their echoes


def test_without_sounddevice_one_line_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    with pytest.raises(ValueError, match=r'pip install "\.\[audio\]"'):
        live.connected("audio:")


@pytest.mark.parametrize(
    ("where", "sample_format", "reason"),
    [("audio:", None, "needs a rate"), ("audio:", "raw", "only for samples"), ("soapy:driver=x", None, "only audio:")],
)
def test_what_cannot_be_played_is_refused(where, sample_format, reason):
    with pytest.raises(ValueError, match=reason):
        open_sink(Profile(), where, sample_format, lambda: False)
