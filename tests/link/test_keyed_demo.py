"""The demo with an offset modulation, and with the blind receiver."""

import pytest

pytestmark = pytest.mark.slow  # each starts processes

DEMO = ("demo", "--no-monitor", "--json", "--algorithm=beam", "--modulation")


def test_a_symbol_of_oqpsk_has_two_bits_and_their_energy(kalep):
    total = kalep(*DEMO, "oqpsk", "--channel=proakis-b", "--snr-db=17", "--symbols=30000", "--max-ber=1e-3").total()
    assert (total["bits"], total["link"]) == (60_000, "oqpsk, uncoded, proakis-b")
    assert total["snr_db"] == pytest.approx(17, abs=0.3)


@pytest.mark.parametrize("flags", [("--blind", "--channel=proakis-b"), ("--channel=blind",)])
def test_the_blind_receiver_is_told_nothing_of_the_emulator(kalep, flags):
    total = kalep(*DEMO, "qpsk", *flags, "--phase-deg=100", "--frequency-offset=0.01", "--symbols=30000").total()
    assert total["bits"] > 58_000 and total["ber"] < 1e-3
    assert total["frequency_offset"] == pytest.approx(0.01, rel=0.02)
