"""EVM and the I/Q figures, against what the test itself put into the signal."""

import numpy as np
import pytest
from scipy import signal

import kalep
from kalep import Profile
from tests import radios
from tests.analyser import BITS_PER_SYMBOL, POINTS, bent, mapped
from tests.waveforms.keyed import NAMES

SYMBOLS = 9600
ECHO = (1, 0.3j)


def symbols_of(name, count=SYMBOLS, bits=None):
    size = count * BITS_PER_SYMBOL[name]
    return mapped(name, radios.prbs(23, size) if bits is None else bits[:size])


def received(symbols, name, way, snr_db, flaws=None, **keys):
    """The reception of these symbols on a known channel, in frames, or blind."""
    if way == "known":
        samples = radios.with_noise(signal.lfilter(radios.unit_taps(ECHO), 1, symbols), snr_db)
        return kalep.receive(samples, Profile(modulation=name, taps=radios.unit_taps(ECHO), snr_db=snr_db, **keys))
    samples = radios.heard(radios.shaped(np.pad(symbols, 100), ECHO), snr_db, **flaws or {})
    keys |= {"preamble": 256} if way == "framed" else {"channel": "blind"}
    return kalep.receive(samples, Profile(modulation=name, samples_per_symbol=2, **keys))


def laid_out(symbols, way):
    return radios.in_frames(symbols) if way == "framed" else symbols


def assert_mer(quality, expected_db, reference="pattern", loss_db=0.15):
    """Four deviations of a mean of so many exponential powers, and the receiver's own loss."""
    assert quality.evm_reference == reference
    assert quality.mer_db == pytest.approx(expected_db, abs=loss_db + 4 * 4.34 / quality.evm_symbols**0.5)
    assert quality.evm_percent == pytest.approx(100 * 10 ** (-quality.mer_db / 20))


@pytest.mark.parametrize("snr_db", [5, 10, 40])
@pytest.mark.parametrize("way", ["known", "framed"])
@pytest.mark.parametrize("name", POINTS)
def test_noise_alone_gives_a_mer_of_the_snr(name, way, snr_db):
    quality = received(laid_out(symbols_of(name), way), name, way, snr_db).quality
    is_adrift = way == "framed" and 10 ** (snr_db / 10) < len(POINTS[name]) / 2  # the tracker's decisions are wrong
    assert_mer(quality, snr_db, loss_db=0.6 if is_adrift else 0.15)
    assert 2.4 < quality.evm_peak_percent / quality.evm_percent < 4.5  # the largest of 1e4 Rayleigh values is near 3


@pytest.mark.parametrize(("name", "snr_db"), [("bpsk", 5), ("qpsk", 6), ("psk8", 14), ("qam16", 15), ("qam16", 40)])
def test_a_blind_receiver_measures_against_the_pattern(name, snr_db):
    assert_mer(received(symbols_of(name), name, "blind", snr_db).quality, snr_db)


@pytest.mark.parametrize(("snr_db", "spacing"), [(5, 4), (40, 2), (40, 9.1875)])
@pytest.mark.parametrize("name", NAMES)
def test_keyed_modulations_on_a_known_channel(name, snr_db, spacing):
    profile = Profile(modulation=name, channel="awgn", samples_per_symbol=spacing, snr_db=snr_db)
    samples = radios.with_noise(kalep.transmit(radios.prbs(23, 2 * SYMBOLS), profile), snr_db)
    assert_mer(kalep.receive(samples, profile).quality, snr_db)


@pytest.mark.parametrize("snr_db", [15, 40])
@pytest.mark.parametrize("way", ["known", "framed", "blind"])
@pytest.mark.parametrize(("name", "gain_db", "skew_deg"), [("qpsk", 0.5, 3), ("psk8", -0.3, 2), ("qam16", 0.4, -2)])
def test_a_modulators_faults_are_read_back_with_their_signs(name, gain_db, skew_deg, way, snr_db):
    ideal = laid_out(symbols_of(name), way)
    quality = received(bent(ideal, gain_db, skew_deg, -28), name, way, snr_db).quality
    deviation = (10 ** (-snr_db / 10) / 2 / quality.evm_symbols) ** 0.5  # of the image and the leak, on each axis
    assert quality.iq_gain_db == pytest.approx(gain_db, abs=0.01 + 4 * 2 * 8.69 * deviation)
    assert quality.iq_skew_deg == pytest.approx(skew_deg, abs=0.05 + 4 * 2 * 57.3 * deviation)
    assert quality.iq_offset_db == pytest.approx(-28, abs=0.2 + 4 * 8.69 * deviation / 10 ** (-28 / 20))
    data = symbols_of(name)
    distorted = bent(data, gain_db, skew_deg, -np.inf)
    distortion = np.mean(np.abs(distorted * np.vdot(data, data) / np.vdot(data, distorted) - data) ** 2)
    assert_mer(quality, -10 * np.log10(distortion + 10 ** (-snr_db / 10)))


@pytest.mark.parametrize("frequency_offset", [0, 0.002])
def test_only_the_senders_faults_count_unless_the_carriers_coincide(frequency_offset):
    flaws = {"frequency_offset": frequency_offset, "iq_gain": 1.05, "dc_db": -20, "clock_ppm": 100}
    quality = received(radios.in_frames(symbols_of("qam16", 19_200)), "qam16", "framed", 30, flaws).quality
    image = abs(complex(quality.iq_gain_db / 8.69, np.radians(quality.iq_skew_deg)))
    if frequency_offset:
        assert (image < 0.003, quality.iq_offset_db < -50) == (True, True)
    else:
        assert (image > 0.03, quality.iq_offset_db > -23) == (True, True)
    assert quality.clock_offset_ppm == pytest.approx(100, abs=15)  # the test's resampler rounds to a whole sample
    assert quality.frequency_offset == pytest.approx(frequency_offset, abs=1e-5)


def test_decisions_flatter_a_weak_signal_and_are_named():
    sent = symbols_of("qam16", bits=np.random.default_rng(0).integers(0, 2, 4 * SYMBOLS))
    samples = radios.with_noise(sent, 10)
    nearest = POINTS["qam16"][np.abs(samples[:, None] - POINTS["qam16"]).argmin(axis=1)]
    gain = np.vdot(nearest, samples) / np.vdot(nearest, nearest)
    flattered_db = -10 * np.log10(np.mean(np.abs(samples / gain - nearest) ** 2))
    assert flattered_db > 11.5
    assert_mer(
        kalep.receive(samples, Profile(modulation="qam16", channel="awgn", snr_db=10)).quality,
        flattered_db,
        "decisions",
    )


@pytest.mark.parametrize(
    "link",
    [
        {"modulation": "qpsk", "code": "k7", "channel": "awgn"},
        {"modulation": "qpsk", "code": "k7", "preamble": 256},
        {"modulation": "qpsk", "code": "k7", "channel": "blind", "code_tail": False, "interleaver": "none"},
        {"waveform": "stanag-4285", "bit_rate": 1200, "interleave": "short", "sample_rate": 9600, "carrier_hz": 0},
    ],
)
def test_the_decoder_gives_the_reference_for_any_data(link):
    profile = Profile(**link, snr_db=5)
    sender = profile.replace(channel=None)
    samples = kalep.transmit(np.random.default_rng(0).integers(0, 2, 12_000), sender)
    assert_mer(kalep.receive(radios.with_noise(samples, 5), profile).quality, 5, "decoder")


def test_the_users_own_pattern_is_a_reference(tmp_path):
    (path := tmp_path / "pattern").write_bytes(text := b"THE QUICK BROWN FOX JUMPS OVER THE LAZY DOG 0123456789\r\n")
    bits = np.tile(np.unpackbits(np.frombuffer(text, np.uint8)), 50)[77:]
    assert_mer(received(symbols_of("qpsk", bits=bits), "qpsk", "known", 5, pattern=str(path)).quality, 5)


@pytest.mark.parametrize("frame_data", [600, 2400, 6000])
def test_each_frame_has_its_own_quality(frame_data):
    snrs_db = np.array([24, 24, 20, 24, 22, 24])
    symbols = radios.in_frames(symbols_of("qpsk", 6 * frame_data), frame_data=frame_data)
    noise = radios.with_noise(np.zeros(len(symbols)), 0) * np.repeat(10 ** (-snrs_db / 20), 256 + frame_data)
    profile = Profile(modulation="qpsk", preamble=256, frame_data=frame_data, measure_all=True)
    for record, snr_db in zip(kalep.receive(symbols + noise, profile).frames, snrs_db, strict=True):
        assert_mer(record.quality, snr_db)
        assert record.as_dict()["mer_db"] == pytest.approx(record.quality.mer_db, abs=1e-3)


def test_a_long_signal_is_sampled_and_each_excerpt_weighs_as_what_it_stands_for():
    sent = symbols_of("qpsk", 1_000_000)
    samples = sent + radios.with_noise(np.zeros(len(sent)), 0) * np.repeat([0.3, 0.1], [30_000, 970_000])
    quality = kalep.receive(samples, Profile(modulation="qpsk", channel="awgn", snr_db=20)).quality
    assert quality.evm_symbols < 100_000
    assert quality.evm_percent == pytest.approx(100 * np.std(samples - sent), rel=0.05)


def test_a_pattern_that_jumps_spoils_no_figure():
    symbols = np.delete(symbols_of("qpsk", 12_000), np.arange(7000, 7100))
    assert received(symbols, "qpsk", "known", 30).quality.evm_peak_percent < 4.5 * 100 * 10 ** (-30 / 20)


def test_real_symbols_show_no_imbalance_and_silence_no_quality():
    quality = received(symbols_of("bpsk"), "bpsk", "known", 20).quality
    assert (quality.iq_gain_db, quality.iq_skew_deg, quality.clock_offset_ppm) == (None, None, None)
    assert kalep.receive(np.zeros(5000, np.complex64), Profile(preamble=64)).quality is None
    assert kalep.receive(np.zeros(5000, np.complex64), Profile(channel="awgn")).quality is None


def test_a_reception_lists_the_receivers_doubts():
    assert received(symbols_of("qpsk"), "qpsk", "blind", 20).doubts == ()
    assert "--modulation" in received(symbols_of("qam16"), "qpsk", "blind", 25).doubts[0]
