import dataclasses
import json
import re
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep.profile import Profile, load

VERSION_1 = Path(__file__).with_name("fixtures") / "profile_v1.toml"
CLEAN = VERSION_1.read_text(encoding="utf-8")
KEYS = [field.name for field in dataclasses.fields(Profile)]

WORDS = "none", "k7", "171,133", "0,0", "ep,beam", "1:5:0", "0:1:1e-320", "+-+", "1e400", "nan", "1,0.5j", "true", ""
SCALARS = st.booleans() | st.integers() | st.floats(allow_nan=False) | st.sampled_from(WORDS) | st.text("01.,:+-ej [")
TOML_VALUES = st.recursive(
    SCALARS.map(lambda value: json.dumps(value).replace("Infinity", "inf"))
    | st.sampled_from(["nan", "1979-05-27", "07:32:00", "0o171", "{}", "{a = 1}", "0x" + "f" * 5000]),
    lambda inner: st.lists(inner).map(lambda items: f"[{', '.join(items)}]"),
    max_leaves=4,
)


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("profiles") / "link.toml"

    def read_saved(content, command="rx", **flags):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(command, str(path), flags)

    return read_saved


def test_a_version_1_profile_gives_each_command_its_settings():
    tx, channel, rx, sweep = (load(command, str(VERSION_1)) for command in ("tx", "channel", "rx", "sweep"))
    assert (tx.prbs, tx.output, tx.symbol_rate, tx.taps) == (15, "tcp://127.0.0.1:6000", 2400, None)
    assert (tx.modulation, tx.code.polynomials) == ("qpsk", (0o171, 0o133))
    assert (channel.taps, channel.snr_db, channel.seed, channel.input) == ((1, 0.5 - 0.2j), (14.5,), 7, tx.output)
    assert (rx.snr_db, rx.compare, rx.name, rx.tags, rx.input) == ((13,), ("lmmse", "ep"), "Zürich", True, None)
    assert (sweep.snr_db, sweep.ebn0_db) == (None, (4, 5, 6))


def test_a_flag_overrides_the_profile_and_its_other_way_of_saying_so(read):
    profile = read(CLEAN, channel="awgn", ebn0_db="3", code="none", tags=False)
    assert (profile.channel, profile.taps, profile.ebn0_db, profile.snr_db) == ("awgn", None, (3,), None)
    assert (profile.code, profile.tags, profile.modulation) == (None, False, "qpsk")


def test_a_tap_file_is_found_beside_its_profile(tmp_path):
    (tmp_path / "taps.csv").write_text("1\n0.25\n")
    (tmp_path / "link.toml").write_text('taps = "taps.csv"')
    assert load("rx", str(tmp_path / "link.toml")).taps == (1, 0.25)


@pytest.mark.parametrize(
    "saved",
    [
        pytest.param(CLEAN.encode("utf-8-sig"), id="byte-order mark"),
        pytest.param(CLEAN.encode("utf-16"), id="UTF-16"),
        pytest.param(CLEAN.encode("utf-16-be"), id="UTF-16 without a mark"),
        pytest.param(CLEAN.replace("\n", "\r\n"), id="CRLF"),
        pytest.param(re.sub(r"(?m)^\[?\w+", lambda key: key[0].upper(), CLEAN), id="capital keys and tables"),
        pytest.param(CLEAN.replace("qpsk", "QPSK").replace("lmmse", "LMMSE"), id="capital values"),
        pytest.param(CLEAN.replace("_", "-"), id="keys spelt as flags"),
        pytest.param(re.sub(r"(?m)= ([\d.]+)$", r'= "\1"', CLEAN), id="numbers as text"),
    ],
)
def test_a_profile_as_people_save_it_gives_the_same_settings(read, saved):
    assert all(read(saved, command) == read(CLEAN, command) for command in ("channel", "rx"))


@pytest.mark.parametrize(
    ("saved", "reason"),
    [
        ("; the bench\nseed = 1", r"line 1.*'; the bench'.*comments after #"),
        ("seed = 1\nsnr_db = 16 ; dB", r"line 2.*'snr_db = 16 ; dB'.*comments after #"),
        ("Bench settings\nseed = 1", r"line 1.*'Bench settings'.*key = value"),
        ("modulation = qpsk", r'line 1.*text in "quotes"'),
        ('name = "Zürich"'.encode("cp1252"), "line 1.*save the file as UTF-8"),
        ("snr = 16", "unknown key 'snr'; did you mean snr_db"),
        ("[receiver]\nalgoritm = 'ep'", "did you mean algorithm"),
        ("[reciever]", "did you mean receiver"),
        ("[transmitter]\nsnr_db = 3", "snr_db does not belong in this table"),
        ("receiver = 1", "are tables"),
        ("seed = 1\nSeed = 2", "seed is given twice"),
        ("snr_db = 1\nebn0_db = 2", "give only one"),
        ("version = 3", "version is unknown; this kalep reads versions 1 to 2"),
        ("version = 3\nnew_key = 1", "version is unknown; this kalep reads versions 1 to 2"),
        ("rolloff = 2", "rolloff must be a number from 0.05 to 1, not 2"),
        ("code = [0o171, 0o133]", 'as text, like "171,133"'),
    ],
)
def test_a_refusal_names_the_file_and_the_cause(read, saved, reason):
    with pytest.raises(ValueError, match=rf"link\.toml.*{reason}"):
        read(saved)


@given(st.sampled_from([*KEYS, "version", "receiver"]), TOML_VALUES)
def test_any_value_is_taken_or_refused_by_its_key(read, key, value):
    try:
        profile = read(f"{key} = {value}")
    except ValueError as error:
        assert re.search(rf"link\.toml: .*({key}|unknown key 'a')", str(error)) and len(str(error)) < 500
    else:
        assert "nan" not in repr(getattr(profile, key, None)).replace("'nan'", "")


@given(st.integers(0, len(CLEAN)), st.integers(0, 40), st.text(max_size=8).map(str.encode) | st.binary(max_size=4))
def test_any_damage_is_harmless_or_refused_in_one_line(read, first, length, replacement):
    try:
        read(CLEAN.encode()[:first] + replacement + CLEAN.encode()[first + length :])
    except ValueError as error:
        assert "link.toml" in str(error) and "\n" not in str(error)


def test_a_puncturing_matrix_is_not_taken_for_a_pattern(read):
    assert read('code = "k7"\npuncture = "1,1,1,0"').puncture == "1110"
    with pytest.raises(ValueError, match="order of the coded bits"):
        read('code = "k7"\npuncture = "101,110"')
