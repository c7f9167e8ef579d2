"""The ways to write a preamble or a probe."""

import numpy as np
import pytest

from kalep.profile.values import known_symbols
from kalep_signal.framing import generated_symbols

SYMBOLS = (1, 1, 1, -1, -1, 1, -1, 1, -1, -1, 1, 1, -1, -1, -1, -1)
BITS = "0001101011001111"
SPELLINGS = [BITS, f"0b{BITS}", ",".join(BITS), " ".join(BITS), "0001 1010 1100 1111", "00011010_11001111"]
SPELLINGS += ["0x1ACF", "0X1a, 0Xcf", "0x1A CF", "+++--+-+ --++----"]


@pytest.mark.parametrize("text", SPELLINGS)
def test_bits_typed_or_in_a_file(tmp_path, text):
    (tmp_path / "sync.txt").write_text(f"# the sync word\r\n{text}\r\n", encoding="utf-16")
    assert known_symbols(text) == known_symbols(str(tmp_path / "sync.txt")) == SYMBOLS


def test_bits_in_an_array_or_a_column(tmp_path):
    bits = list(map(int, BITS))
    np.save(tmp_path / "sync.npy", bits)
    np.savetxt(tmp_path / "sync.csv", bits, header="bits")
    for value in bits, str(tmp_path / "sync.npy"), str(tmp_path / "sync.csv"):
        assert known_symbols(value) == SYMBOLS


def test_counts_signs_and_amplitudes_keep_their_meaning(caplog):
    for count in "1", "10", "1011", 1000, "1e2":
        assert known_symbols(count) == generated_symbols(int(float(count)))
    assert known_symbols("1,1,1") == (1, 1, 1) and known_symbols("1,0,-1") == (1, 0, -1)
    assert not caplog.records
    assert known_symbols("0110") == generated_symbols(110)
    assert "write 0b0110" in caplog.text


@pytest.mark.parametrize("value", ["0", "10000", 0x1ACFFC1D, 1110010, "0x1G", "0xA,0xCF", "0b012", "01" * 2049])
def test_doubtful_values_are_refused(value):
    with pytest.raises(ValueError):
        known_symbols(value)
