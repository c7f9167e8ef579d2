import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.text import MAX_BYTES, decode_text, read_text

TEXT = 'name = "Zürich \u4e00"\nsnr_db = 18\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, mark, line_end):
    path = tmp_path / "link.toml"
    path.write_bytes((mark + TEXT.replace("\n", line_end)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"a = 1\r\nname = 'Z\xfcrich'\r\n", "line 2: byte 0xfc is not valid UTF-8; save"),
        ("a = 1".encode("utf-16")[:-1], "not valid UTF-16"),
        (b"PK\x03\x04\x14\x00\x06\x00", "binary"),
        (bytes(100), "binary"),
        (b"#" * (MAX_BYTES + 1), "larger than the limit of 1 MiB"),
    ],
    ids=["code page", "cut", "workbook", "zeros", "huge"],
)
def test_what_is_not_text_is_refused_by_name(tmp_path, data, cause):
    path = tmp_path / "link.toml"
    path.write_bytes(data)
    with pytest.raises(ValueError, match=rf"link\.toml: .*{cause}"):
        read_text(path)


@given(st.sampled_from([b"", b"\xff\xfe", b"\xfe\xff", b"\xff\xfe\0\0", b"\xef\xbb\xbf"]), st.binary())
def test_any_bytes_give_clean_text_or_one_line_of_error(mark, data):
    try:
        text = decode_text(mark + data)
    except ValueError as error:
        assert "save" in str(error) and "\n" not in str(error)
    else:
        assert "\r" not in text and "\0" not in text and not text.startswith("\ufeff")
