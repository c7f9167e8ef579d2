import cmath
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.taps import MAX_TAPS, parse_taps

REAL = (0.227, -0.46, 1.0)
COMPLEX = (1, 0.5 - 0.2j, 0.25j)


@pytest.fixture(scope="module")
def parse_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("taps") / "taps.csv"

    def parse(content):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return parse_taps(str(path))

    return parse


def saved(save, array, **options):
    file = io.BytesIO()
    save(file, array, **options)
    return file.getvalue()


@pytest.mark.parametrize(
    ("value", "taps"),
    [
        ("1", (1.0,)),
        ("1,5", (1.0, 5.0)),
        ("1+0j, 2", (1.0, 2.0)),
        (".227 -46e-2 +1", REAL),
        ("0.227, \u22120.46, 1", REAL),
        ("[0.227; -0.46; 1]", REAL),
        ("1,0.5-0.2j,0.25j", COMPLEX),
        ("[1 0.5-0.2i 0.25i]", COMPLEX),
        ("h = [1 0.5 - 0.2i 0 + 0.25i];", COMPLEX),
        ("[(1+0j), (0.5-0.2j), 0.25j]", COMPLEX),
        ("1+i,-j", (1 + 1j, -1j)),
        ([0.227, "-0.46", 1], REAL),
        ([1, "0.5 - 0.2i", 0.25j], COMPLEX),
    ],
)
def test_lists(value, taps):
    result = parse_taps(value)
    assert result == taps
    assert {type(tap) for tap in result} == {complex if np.iscomplexobj(taps) else float}


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        ("", "no taps"),
        ([], "no taps"),
        ("1,,2", "empty cell"),
        ("1,nan", "not finite"),
        ("1e999", "not finite"),
        ("1,0.5x", "'0.5x' is not a number"),
        ("1 - 2", "'-' is not a number"),
        ("[1 -0.5j]", "ambiguous"),
        ("[1.0 -0.5j 0.2+0.1j]", "ambiguous"),
        ("[1,2;3,4]", "ambiguous"),
        ("[1 2", "unmatched"),
        ("[1 2j]'", "not a number"),
        ("absent.csv", "absent.csv: no such file"),
        ([1, True], "item 2 is a bool"),
        ([[1, 2]], "item 1 is a list"),
        ([1, float("inf")], "item 2: 'inf' is not finite"),
        ([10**400], "not finite"),
        (["1,5"], "not a number"),
        ([0] * (MAX_TAPS + 1), "limit of 4096"),
        (0.5, "must be a list"),
    ],
)
def test_bad_lists(value, cause):
    with pytest.raises(ValueError, match=cause):
        parse_taps(value)


@pytest.mark.parametrize(
    ("content", "taps"),
    [
        ("\ufeffTaps\r\n0.227\r\n\u22120.46\r\n1\r\n\r\n", REAL),
        ("0,227\t-0,46\t1\r\n".encode("utf-16"), REAL),
        ("sep=;\nMeasured channel;;\n0,227;-0,46;1;;\n;;;;\n", REAL),
        ('"0,227"\n"-0,46"\n"1"\n', REAL),
        ('h0,h1,h2\n"0.227","-0.46","1",,\n', REAL),
        (",Taps\n,0.227\n,-0.46\n,1\n", REAL),
        ("% measured\n0.227 # first\n-0.46\n1\n", REAL),
        ("Index;Tap\n1;0,227\n2;-0,46\n3;1\n", REAL),
        (",tap\n0,0.227\n1,-0.46\n2,1\n", REAL),
        ("Tap,Note,n\n0.227,checked,0\n-0.46,,1\n1,,2\n", REAL),
        ("tap,value\n0,0.227\n1,-0.46\n2,1\n", REAL),
        ("Tap coefficients\n0.227\n-0.46\n1\n", REAL),
        ("# tap coefficients\n0.227 -0.46 1\n", REAL),
        ("h = [0.227, ...\n  -0.46, 1];\n", REAL),
        ("h =\n\n   1.0000 + 0.0000i   0.5000 - 0.2000i   0.0000 + 0.2500i\n", COMPLEX),
        ("1+0i,0.5+-0.2i,0+0.25i\n", COMPLEX),
        ("1;0,5-0,2i;0,25i\n", COMPLEX),
        ("Channel 7\nReal part,Imaginary part\n1,0\n0.5,-0.2\n0,0.25\n", COMPLEX),
        ("Q\tI\n0\t1\n-0.2\t0.5\n0.25\t0\n", COMPLEX),
        ("n,re,im\n0,1,0\n1,0.5,-0.2\n2,0,0.25\n", COMPLEX),
        ("real,imag\n1,0.5\n", (1 + 0.5j,)),
        (saved(np.savetxt, [[1, 0], [0.5, -0.2], [0, 0.25]], header="real imag"), COMPLEX),
    ],
)
def test_files_as_people_save_them(parse_file, content, taps):
    assert parse_file(content) == taps


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Taps\n", "no taps"),
        ("1,0\n0.5,-0.2\n", "line 1: '1,0' is ambiguous.*real,imag"),
        ("1\n0,5\n", "line 2: '0,5' is ambiguous"),
        ("magnitude,phase\n1,90\n", "line 2: .* unknown header"),
        ("Tap coefficients\n1 0.5\n", "line 2: .* ambiguous"),
        ("index,tap,phase\n0,1,0\n1,0.5,90\n", "line 2: '0' is in a column of unknown meaning"),
        ("index,tap\n0,\n1,\n", "line 2: '0' does not fit the header"),
        ("index\n0\n1\n", "line 2: '0' is in a column of indices"),
        ("delay,tap\n0,1\n5,0.5\n", "line 3: '5' is not the next index"),
        ("real,imag\n1,0\n0.5\n", "line 3: '0.5' does not fit the header"),
        ('"1,234"\n5\n', "line 1: '1,234' is ambiguous"),
        ("1.234;0,5\n", "line 1: '0,5' has a comma"),
        ("0,5 0,25\n", "not a number"),
        ("O.5\n1\n", "line 1: 'O.5' is not a number"),
        ("h0 = 0.5\n1\n", "line 1"),
        ("NaN\n1\n", "line 1: 'NaN' is not finite"),
        ("1\n#DIV/0!\n2\n", "line 2: '#DIV/0!' is not a number"),
        ("1\n50%\n", "line 2"),
        ("1\n(0.5)\n", "line 2"),
        ("h =\n 1.0e-03 *\n 1 2 3\n", "line 2"),
        ('"1,2\n', "stray quote"),
        (str(np.zeros(2000)), "not printed"),
        (str(np.eye(2)), "ambiguous"),
        (b"PK\x03\x04\x00\x00", "binary"),
        (saved(np.save, np.eye(2)), r"shape \(2, 2\) is ambiguous"),
        (saved(np.save, np.array([1, None])), "holds object"),
        (saved(np.save, np.array([1, np.nan])), "item 2: .* not finite"),
        (saved(np.save, np.ones(3))[:-1], "truncated"),
    ],
)
def test_bad_files_name_the_line_and_the_value(parse_file, content, cause):
    with pytest.raises(ValueError, match=rf"taps\.csv: .*{cause}"):
        parse_file(content)


@pytest.mark.parametrize("dtype", ["<f2", ">f8", "<i8", "u1", "<c8", ">c16"])
@pytest.mark.parametrize("shape", [(3,), (3, 1), (1, 3)])
def test_npy_files(parse_file, dtype, shape):
    assert parse_file(saved(np.save, np.array([3, 0, 1], dtype).reshape(shape))) == (3, 0, 1)


NUMPY_WRITERS = [
    lambda taps: saved(np.save, taps),
    lambda taps: saved(np.savetxt, taps),
    lambda taps: saved(np.savetxt, taps[None]),
    lambda taps: saved(np.savetxt, taps[None], delimiter=","),
    lambda taps: str(taps[:, None]),
    lambda taps: str(taps[None]),
    lambda taps: str(taps.tolist()),
    lambda taps: str(list(taps)),
    str,
    repr,
]
PARTS = st.builds(lambda digits, places: digits / 10**places, st.integers(-999, 999), st.integers(0, 5))


@given(
    st.lists(PARTS, min_size=1, max_size=30) | st.lists(st.builds(complex, PARTS, PARTS), min_size=1, max_size=12),
    st.sampled_from(NUMPY_WRITERS),
)
def test_whatever_numpy_writes_is_read_back(parse_file, taps, write):
    assert parse_file(write(np.array(taps))) == tuple(taps)


FRAGMENTS = [*'01.,;+-eij[]()"# \t\n\r', "0.5", "real", "imag", "n,tap", "nan", "...", "array(", "\u00a0", "\u0663"]


@given(st.lists(st.sampled_from(FRAGMENTS), max_size=20).map("".join) | st.text(), st.booleans())
def test_any_text_gives_finite_taps_or_one_line_of_error(parse_file, text, in_file):
    try:
        taps = parse_file(text) if in_file else parse_taps(f"1,{text}")
    except ValueError as error:
        assert "\n" not in str(error)
    else:
        assert taps and all(map(cmath.isfinite, taps))


def test_no_value_is_lost_to_a_title_without_a_word(tmp_path, caplog):
    (path := tmp_path / "taps.csv").write_text("about 1\n0.5\n")
    assert parse_taps(str(path)) == (0.5,)
    assert "line 1: 'about 1' is skipped" in caplog.text
    path.write_text("imag\n0\n0.5\n")
    with pytest.raises(ValueError, match="imaginary parts"):
        parse_taps(str(path))
