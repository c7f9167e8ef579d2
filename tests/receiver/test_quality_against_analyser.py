"""EVM, MER and the I/Q figures, against a least-squares fit of the sent waveform to the same samples."""

import numpy as np
import pytest

from tests import analyser, radios
from tests.receiver.side_by_side import FAULTS, SNRS_DB, SYMBOLS, WAYS, compared, received

NAMES = tuple(analyser.BITS_PER_SYMBOL)
PERFECT = {"gain_db": 0, "skew_deg": 0, "offset_db": -np.inf}
LOCKS_BLIND_FROM_DB = {"psk8": 10, "qam16": 10, "qam64": 35}


def deviation(snr_db):
    """Of the image and of the leak, on each axis, as any fit finds them."""
    return (10 ** (-snr_db / 10) / 2 / SYMBOLS) ** 0.5


def assert_agreement(name, way, snr_db):
    """Both fits see nearly the same noise, so they differ by less than either does from the truth."""
    comparison, spread = compared(name, way, snr_db), 2 * deviation(snr_db)
    if (quality := comparison.quality) is None:
        assert way == "blind" and snr_db < LOCKS_BLIND_FROM_DB.get(name, 0)
        return
    differences = comparison.differences()
    is_adrift = way == "framed" and snr_db == 5  # the carrier then follows many wrong decisions
    assert quality.evm_reference == "pattern"
    assert abs(differences.mer_db) < (0.4 if is_adrift else 0.2)
    assert quality.evm_percent == pytest.approx(100 * 10 ** (-quality.mer_db / 20))
    assert abs(differences.iq_offset_db) < 0.15 + 8.69 * spread / 10 ** (FAULTS["offset_db"] / 20)
    if comparison.expected.iq_gain_db is None:
        assert (quality.iq_gain_db, quality.iq_skew_deg) == (None, None)
    else:
        assert abs(differences.iq_gain_db) < 0.002 + 2 * 8.69 * spread
        assert abs(differences.iq_skew_deg) < 0.01 + 2 * 57.3 * spread


@pytest.mark.parametrize(
    ("name", "snr_db"), [("bpsk", 40), ("qam16", 15), ("oqpsk", 40), ("pi4-dqpsk", 5), ("gmsk", 25)]
)
@pytest.mark.parametrize("way", WAYS)
def test_the_figures_agree(name, way, snr_db):
    assert_agreement(name, way, snr_db)


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", NAMES)
def test_the_figures_agree_from_5_to_40_db(name, way):
    for snr_db in SNRS_DB:
        assert_agreement(name, way, snr_db)


@pytest.mark.parametrize("name", NAMES)
def test_the_analyser_reads_back_what_the_generator_did(name):
    ideal = analyser.generated(name, SYMBOLS)
    noisy, bent = radios.with_noise(analyser.echoed(ideal), 20), analyser.echoed(analyser.bent(ideal, **FAULTS))
    assert analyser.analysed(noisy, ideal, name).mer_db == pytest.approx(20, abs=4 * 4.34 / SYMBOLS**0.5)
    faults = (None, None, -28) if name in ("bpsk", "pam4") else (0.4, -2, -28)
    assert analyser.analysed(bent, ideal, name)[1:] == pytest.approx(faults, abs=0.02)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["qpsk", "gmsk"])
def test_a_perfect_modulator_shows_no_fault_at_40_db(name, way):
    comparison = compared(name, way, 40, PERFECT)
    assert comparison.quality.mer_db == pytest.approx(comparison.expected.mer_db, abs=0.3)
    assert comparison.quality.iq_offset_db < -70


@pytest.mark.parametrize("quarters", range(4))
def test_a_pattern_shows_a_blind_receiver_which_rail_of_oqpsk_is_i(quarters):
    samples = 1j**quarters * analyser.bent(analyser.generated("oqpsk", 4800), **FAULTS)
    quality = received(radios.with_noise(samples, 30), "oqpsk", "blind", 30).quality
    assert (quality.iq_gain_db, quality.iq_skew_deg) == pytest.approx((0.4, -2), abs=0.2)
    assert quality.evm_symbols == pytest.approx(4800, rel=0.1)


def test_short_frames_whose_phase_runs_on_do_not_cancel_each_others_image():
    known = np.repeat(radios.in_frames(np.ones(analyser.FRAME_DATA))[: analyser.PREAMBLE] < 0, 2)
    bits = np.hstack([np.tile(known, (12, 1)), radios.prbs(23, 12 * 1200).reshape(12, -1)]).ravel()
    samples = radios.with_noise(analyser.bent(analyser.generated("pi4-dqpsk", 0, bits=bits), 0.6, 0, -np.inf), 25)
    quality = received(samples, "pi4-dqpsk", "framed", 25, frame_data=600).quality
    assert np.hypot(quality.iq_gain_db, quality.iq_skew_deg * 8.69 / 57.3) == pytest.approx(0.6, abs=0.05)


def test_decisions_give_the_modulators_faults_only_while_few_are_wrong():
    bits = np.random.default_rng(0).integers(0, 2, 4 * SYMBOLS)
    weak, strong = (compared("qam16", "framed", snr_db, bits=bits) for snr_db in (12, 20))
    assert (weak.quality.evm_reference, strong.quality.evm_reference) == ("decisions", "decisions")
    assert (weak.quality.iq_gain_db, weak.quality.iq_skew_deg, weak.quality.iq_offset_db) == (None, None, None)
    assert np.allclose(strong.differences(), 0, rtol=0, atol=(0.1, 0.03, 0.2, 0.4))


def test_a_blind_lock_that_neither_a_pattern_nor_an_open_eye_confirms_gives_no_figures():
    ideal = analyser.generated("qpsk", SYMBOLS, bits=np.random.default_rng(0).integers(0, 2, 2 * SYMBOLS))
    weak, strong = (received(radios.with_noise(ideal, snr_db), "qpsk", "blind", snr_db) for snr_db in (3, 10))
    assert len(weak.bits) > SYMBOLS and weak.quality is None
    assert (strong.quality.evm_reference, round(strong.quality.mer_db)) == ("decisions", 10)
