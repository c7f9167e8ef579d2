"""What is measured before any receiver is tried."""

import numpy as np
import pytest
from scipy import signal

from kalep import Profile, transmit
from kalep_receiver.survey.findings import measure
from tests import radios
from tests.hdlc import on_air, ui_frame
from tests.inspecting import air

FRAMES = [ui_frame(np.random.default_rng(n).bytes(40) + bytes(20)) for n in range(4)]
SHORT, UNSCRAMBLED = on_air(FRAMES[:1], flags=10), on_air(FRAMES, is_scrambled=False, flags=30)


def reading_of(samples):
    (only,) = measure(samples).signals
    return only.readings[0]


@pytest.mark.parametrize(("snr_db", "echo", "count"), [(12, 0, 6000), (20, 0.4j, 6000), (18, 0, 600)])
@pytest.mark.parametrize("name", ["bpsk", "qpsk", "qam16", "psk8", "pi4-dqpsk", "oqpsk", "msk", "gmsk"])
def test_rate_carrier_and_modulation(name, snr_db, echo, count):
    sent = np.pad(signal.lfilter([1, 0, 0, echo], 1, air.modulated(name, count)), 5000)
    reading = reading_of(radios.heard(sent, snr_db, frequency_offset=-0.3, phase_noise_deg=0.3, sps=4))
    assert reading.rate == pytest.approx(0.5 if name == "oqpsk" else 0.25, rel=1e-3)
    assert (reading.carrier, reading.modulations[0]) == (pytest.approx(-0.075, abs=5e-4), name)
    assert not reading.may_be_fsk


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "pi4-dqpsk"])
@pytest.mark.parametrize("echo", [0, 0.3j, -0.3])
def test_a_lopsided_band_does_not_shift_the_carrier_to_another_modulations(name, echo):
    """BPSK is MSK a quarter of the rate away, and QPSK is pi/4-DQPSK an eighth away."""
    sent = signal.lfilter([1, 0, 0, echo], 1, air.modulated(name, 8000))
    (only,) = measure(radios.heard(sent, 25, frequency_offset=0.3, sps=4)).signals
    assert [each.modulations[0] for each in only.readings if each.evidence > 100] == [name]


def test_a_preamble_of_bpsk_does_not_hide_qpsk():
    samples = transmit(air.random_bits(20_000), Profile(modulation="qpsk", preamble=256, samples_per_symbol=4))
    assert reading_of(radios.with_noise(samples, 17)).modulations[0] == "qpsk"


@pytest.mark.parametrize(
    ("bits", "baud", "carrier_hz", "drift_hz_s", "silence_s"),
    [(SHORT, 1200, 1700, -60, 20), (SHORT, 9600, 12000, 0, 10), (UNSCRAMBLED, 1200, 1800, 100, 1)],
)
def test_a_satellite_on_an_audio_carrier(bits, baud, carrier_hz, drift_hz_s, silence_s):
    reading = reading_of(air.sideband_audio(bits, baud, carrier_hz, 8, drift_hz_s, silence_s))
    assert (reading.rate * air.AUDIO_HZ, reading.modulations[0]) == (pytest.approx(baud, rel=1e-3), "bpsk")
    assert reading.carrier * air.AUDIO_HZ == pytest.approx(carrier_hz, abs=0.01 * baud)
    assert reading.wander * air.AUDIO_HZ == pytest.approx(abs(drift_hz_s) * len(bits) / baud / 2, abs=0.015 * baud)


@pytest.mark.parametrize(("bits", "baud", "silence_s"), [(SHORT, 9600, 20), (SHORT, 1200, 2), (UNSCRAMBLED, 4800, 2)])
def test_fsk_that_is_quieter_than_a_discriminators_noise(bits, baud, silence_s):
    reading = reading_of(air.discriminator_audio(bits, baud, 18, silence_s))
    assert (reading.rate * air.AUDIO_HZ, reading.carrier) == (pytest.approx(baud, rel=1e-3), 0)


@pytest.mark.parametrize("baud", [2400, 4800, 9600])
def test_a_long_run_of_flags_does_not_pass_for_a_lower_rate(baud):
    bits = on_air(FRAMES[:1], is_scrambled=False, flags=150)
    for audio in air.discriminator_audio(bits, baud), air.sideband_audio(bits, baud, 1.25 * baud):
        assert reading_of(audio).rate * air.AUDIO_HZ == pytest.approx(baud, rel=1e-3)


def test_a_narrow_signal_in_a_wide_capture():
    wide = signal.resample_poly(air.modulated("bpsk", 1000, 8), 250, 1) / 250**0.5
    reading = reading_of(radios.heard(wide, 15, frequency_offset=-517.3, sps=2000))
    assert (reading.rate, reading.carrier) == (
        pytest.approx(1 / 2000, rel=1e-3),
        pytest.approx(-517.3 / 2000, abs=5e-6),
    )


@pytest.mark.parametrize("seed", range(2))
def test_a_radios_noise_is_no_signal(seed):
    assert measure(air.sideband_audio(SHORT, 1200, 1500, -50, seed=seed)).signals == []
    assert measure(air.discriminator_audio(SHORT, 9600, -50, seed=seed)).signals == []
