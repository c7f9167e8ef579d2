"""Samples in CSV and in MATLAB's .mat."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

from kalep_io.recordings import csv_samples, mat, open_reader

SAMPLES = (np.random.default_rng(0).integers(-999, 999, (1500, 2)) / 256).view(complex).ravel()
COLUMNS = np.column_stack([SAMPLES.real, SAMPLES.imag])


def read_all(path, part_samples=700):
    with open_reader(str(path)) as reader:
        return np.concatenate([samples for _, samples in iter(lambda: reader.read(part_samples), None)])


def table(row, head="", end="\n"):
    return head + "".join(row.format(i=x.real, q=x.imag, n=n, t=n / 48000) + end for n, x in enumerate(SAMPLES))


COMPLEX_TABLES = {
    "bare": table("{i},{q}"),
    "title, blank rows, CRLF": table("{i},{q}", "Capture 7\r\nSample rate,48000\r\n\r\nI,Q\r\n", "\r\n,\r\n"),
    "semicolons and decimal commas": table("{i};{q};", "Re;Im\n").replace(".", ","),
    "quoted decimal commas": table('"{i}","{q}"').replace(".", ","),
    "tabs": table("{i}\t{q}", end="\r"),
    "savetxt": table("{i:16.9e} {q:16.9e}", "# real imag\n"),
    "Q first, with notes": table("{q},good,{i}", "Q (V),note,I (V)\n"),
    "pandas": table("{n},{i},{q}", ",I,Q\n"),
    "a time with no name": table("{t:.6f},{i},{q}"),
    "labels": table("sample {n},{i},{q}", "name,in-phase,quadrature\n"),
    "MATLAB": table("{i}{q:+}i"),
    "spaced": table("{i} + {q}i").replace("+ -", "- "),
    "NumPy": table(" ({i}{q:+}j)"),
    "a time and a note behind": table("{i}{q:+}i,{t},checked", "sample,time,note\n"),
    "one row": table("{i}{q:+}i", end=","),
    "Unicode minus": table("{i},{q}").replace("-", "\N{MINUS SIGN}"),
}
REAL_TABLES = {
    "bare": table("{i}"),
    "oscilloscope": table("{t:e},{i}", "Model,X\nTime (s),CH1\n"),
    "decimal commas under a name": table("{i}", "volts\n").replace(".", ","),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", COMPLEX_TABLES.values(), ids=COMPLEX_TABLES)
def test_each_way_to_write_a_table_gives_the_same_samples(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert np.array_equal(read_all(tmp_path / "a.csv"), SAMPLES)


@pytest.mark.parametrize("text", REAL_TABLES.values(), ids=REAL_TABLES)
def test_one_column_is_real(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assert (samples := read_all(tmp_path / "a.csv")).dtype == np.float32 and np.array_equal(samples, SAMPLES.real)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        (table("{i}").replace(".", ","), "line 1: .* two columns or have a decimal comma"),
        (table("{i},{q}").replace(".", ","), "has 4 values"),
        (table("{i},{q}") + "0.5\n", "line 1501: .* does not fit the table"),
        (table("{i},{q}") + "Total,3\n", "line 1501: 'Total' is not a number"),
        (table("{i}") + "1+2j\n", "line 1501: .* is complex"),
        ("I,Q\n1,2\n,2\n", "line 3: '' is not a number"),
        ("I,Q\n1,2\n#DIV/0!,2\n", "line 3: '#DIV/0!' is not a number"),
        ("I,Q\n1,2\n(0.5),2\n", "is not a number"),
        ('I,Q\n"1,234",567\n', "thousands"),
        (table("{i},{q}", "magnitude,phase\n"), "give the samples as I,Q"),
        ("I,Q\nn/a,2\n1,2\n", "line 2: 'n/a' is not a number"),
        ("I,Q\n", "no samples"),
        ("\1\2\3\4", "binary"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_doubtful_table_is_refused_with_its_cause(tmp_path, text, reason):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=reason):
        read_all(tmp_path / "a.csv")


def test_a_table_is_streamed_and_its_lines_have_a_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(csv_samples, "MAX_LINE_CHARACTERS", 1000)
    (tmp_path / "a.csv").write_text(10 * table("{i},{q}") + 200_000 * "1")
    with open_reader(str(tmp_path / "a.csv")) as reader:
        assert np.array_equal(reader.read(100)[1], SAMPLES[:100])
    with pytest.raises(ValueError, match="line 15001 has over 1000 characters"):
        read_all(tmp_path / "a.csv")


@given(
    st.lists(st.complex_numbers(allow_nan=False, allow_infinity=False, width=64), min_size=1, max_size=12),
    st.sampled_from(["I,Q\n", "I;Q\n", "I\tQ\n", "I Q\n"]),
    st.integers(1, 5),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, samples, header, part_samples):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(header + "".join(f"{x.real!r}{header[1]}{x.imag!r}\n" for x in samples))
    assert read_all(path, part_samples).tolist() == samples


def assert_read_or_named(path):
    try:
        with open_reader(str(path)) as reader:
            assert all(part[1].dtype in (np.float32, np.complex64) for part in iter(lambda: reader.read(100), None))
    except ValueError as error:
        assert str(error).startswith(f"{path}: ")


@given(st.lists(st.sampled_from([*'12-+.,; \t\n\n"#(je', "I,Q\n", "0.5", "nan", "1e999"])))
def test_any_text_gives_samples_or_a_clear_error(tmp_path_factory, pieces):
    (path := tmp_path_factory.getbasetemp() / "junk.csv").write_text("".join(pieces))
    assert_read_or_named(path)


@pytest.mark.parametrize("is_compressed", [False, True])
@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"x": SAMPLES, "note": "text", "taps": [1, 0.5], "t": np.arange(1500.0), "setup": {"gain": 3}}, SAMPLES),
        ({"a_long_name": SAMPLES.astype("c8")[:, None]}, SAMPLES),
        ({"Q": SAMPLES.imag, "I": SAMPLES.real}, SAMPLES),
        ({"iq": COLUMNS}, SAMPLES),
        ({"iq": (256 * COLUMNS.T).astype("i2")}, SAMPLES / 128),
        ({"audio": SAMPLES.real}, SAMPLES.real),
    ],
)
def test_the_signal_is_found_among_a_mat_files_variables(tmp_path, variables, expected, is_compressed):
    savemat(path := tmp_path / "a.bin", variables | {"Fs": np.int32(48000)}, do_compression=is_compressed)
    assert np.array_equal(samples := read_all(path), expected) and samples.dtype.kind == expected.dtype.kind
    with open_reader(str(path)) as reader:
        assert (reader.sample_rate_hz, reader.total_samples) == (48000, len(SAMPLES))


@pytest.mark.parametrize(
    ("variables", "options", "reason"),
    [
        ({"sent": SAMPLES, "heard": SAMPLES[:900]}, {}, "any of sent, heard may be the signal"),
        ({"x": SAMPLES.reshape(3, -1)}, {}, r"x of shape \(3, 500\): that is not one signal"),
        ({"I": SAMPLES.real, "Q": SAMPLES.imag[1:]}, {}, "not one signal"),
        ({"capture": {"x": SAMPLES}}, {}, "outside structs"),
        ({"x": SAMPLES}, {"format": "4"}, "save -v7"),
        ({"x": np.zeros(10_000)}, {"do_compression": True}, "is read whole, up to"),
    ],
)
def test_a_doubtful_mat_file_is_refused_with_its_cause(tmp_path, monkeypatch, variables, options, reason):
    monkeypatch.setattr(mat, "MAX_BYTES", 50_000)
    savemat(tmp_path / "a.mat", variables, **options)
    with pytest.raises(ValueError, match=reason):
        open_reader(str(tmp_path / "a.mat"))


@given(st.booleans(), st.integers(120, 260), st.binary(min_size=1, max_size=4), st.integers(100, 600))
def test_any_damage_to_a_mat_file_gives_samples_or_a_clear_error(tmp_path_factory, is_compressed, place, junk, kept):
    savemat(
        path := tmp_path_factory.getbasetemp() / "junk.mat", {"x": SAMPLES[:3], "fs": 8}, do_compression=is_compressed
    )
    content = path.read_bytes()
    path.write_bytes((content[:place] + junk + content[place + len(junk) :])[:kept])
    assert_read_or_named(path)
