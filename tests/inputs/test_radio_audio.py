"""Audio as radios give it: in stereo, and on the other sideband."""

import numpy as np
import pytest
import soundfile
from scipy import signal

import kalep
from kalep.inspecting.advice import advice_for
from tests import radios
from tests.inputs.live import chunks_of, connected, samples_in

RATE_HZ, CARRIER_HZ, SPS = 48_000, 1800, 20
BITS = radios.prbs(15, 2 * 4800)
LINK = {"modulation": "qpsk", "preamble": 256, "symbol_rate": 2400, "sample_rate": RATE_HZ, "carrier_hz": CARRIER_HZ}


def on_carrier(baseband):
    return radios.with_frequency_offset(baseband, CARRIER_HZ / 2400, SPS).real.astype(np.float32)


BASEBAND = radios.shaped(np.pad(radios.in_frames(radios.symbols_of(BITS, "qpsk")), 2000), sps=SPS)
AUDIO = on_carrier(BASEBAND)
HISS = np.random.default_rng(0).normal(0.01, 0.002, len(AUDIO))


def read(path, left, right, **keys):
    soundfile.write(path, np.column_stack([left, right]), RATE_HZ)
    return samples_in(chunks_of(connected(str(path), **keys)[0]))


@pytest.mark.parametrize("suffix", ["wav", "ogg"])
@pytest.mark.parametrize(
    ("left", "right"),
    [(AUDIO, AUDIO), (AUDIO, 0 * AUDIO), (HISS, AUDIO), (AUDIO, HISS - 0.7 * AUDIO)],
    ids=["both", "left", "right, with hiss in the left", "unequal and inverted"],
)
def test_one_signal_in_a_stereo_file_is_read_as_mono(tmp_path, left, right, suffix):
    samples = read(tmp_path / f"a.{suffix}", left, right, waveform="stanag-4285")
    assert samples.dtype == np.float32 and np.corrcoef(samples, AUDIO)[0, 1] > (0.999 if suffix == "wav" else 0.95)


@pytest.mark.parametrize(("samples", "keys"), [(BASEBAND, {"waveform": "hfdl"}), (AUDIO * (1 + 1j), {"taps": "1+1j"})])
def test_i_and_q_stay_as_they_are(tmp_path, samples, keys):
    np.testing.assert_allclose(read(tmp_path / "a.wav", samples.real, samples.imag, **keys), samples, atol=1e-4)


def test_swap_iq_receives_the_other_sideband_however_the_stream_is_cut():
    lower, receiver = on_carrier(BASEBAND.conj()), kalep.Receiver(kalep.Profile(**LINK, swap_iq=True))
    parts = [receiver.process(part).bits for part in np.split(lower + HISS, [777, 50_001, 90_013])]
    assert np.array_equal(np.concatenate([*parts, receiver.flush().bits]), BITS)
    assert not np.array_equal(kalep.receive(lower + HISS, kalep.Profile(**LINK)).bits, BITS)


def test_swap_iq_receives_a_standard_on_the_other_sideband():
    profile = kalep.Profile(waveform="mil-188-110a")
    upper = signal.hilbert(np.pad(kalep.transmit(b"on the lower sideband", profile), 5000))
    lower = on_carrier(radios.with_frequency_offset(upper, -CARRIER_HZ / 2400, SPS).conj())
    assert kalep.receive(lower, profile.replace(swap_iq=True)).payload == b"on the lower sideband"


@pytest.mark.parametrize("carrier_hz", [CARRIER_HZ, 2500])
def test_the_advice_names_the_other_sideband_whatever_else_it_finds(carrier_hz):
    profile = kalep.Profile(**LINK).replace(carrier_hz=carrier_hz)
    advice = advice_for(profile, on_carrier(BASEBAND.conj()))[1]
    assert advice.count("--swap-iq") == 1 and "other sideband" in advice
