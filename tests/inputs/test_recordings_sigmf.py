import json
import tarfile

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from kalep_io.recordings import open_reader, open_writer

SAMPLES = (np.arange(10) - 0.5j).astype(np.complex64)
DATA = SAMPLES.tobytes()


def core(fields):
    return {f"core:{name}": value for name, value in fields.items()}


def save(folder, data=DATA, captures=({"sample_start": 0},), name="a", **fields):
    fields = {"datatype": "cf32_le", "version": "1.2.0"} | fields
    path = folder / f"{name}.sigmf-meta"
    path.write_text(json.dumps({"global": core(fields), "captures": list(map(core, captures)), "annotations": []}))
    (folder / f"{name}.sigmf-data").write_bytes(data)
    return path


def pack(path, *files, mode="w"):
    with tarfile.open(path, mode) as archive:
        for file in files:
            archive.add(file, f"a/{file.name}")
    return path


def read_all(path):
    """The index and the value of every sample."""
    indices, values = [], []
    with open_reader(str(path)) as reader:
        while chunk := reader.read(3):
            indices += range(chunk[0], chunk[0] + len(chunk[1]))
            values += chunk[1].tolist()
    return indices, values


WHOLE = (list(range(10)), SAMPLES.tolist())


@pytest.mark.parametrize("kind", "rc")
@pytest.mark.parametrize("number", ["f32_le", "f64_be", "i32_le", "i16_be", "u32_be", "u16_le", "i8", "u8"])
def test_datatypes_agree_with_the_library(tmp_path, kind, number):
    path = save(tmp_path, bytes(range(48, 64)) * 4, datatype=kind + number)
    assert read_all(path)[1] == sigmf.fromfile(path).read_samples().tolist()


@pytest.mark.parametrize("name", ["a", "a.sigmf", "a.sigmf.gz", "a.sigmf.xz", "a.sigmf.zip"])
def test_recordings_written_by_the_library(tmp_path, caplog, name):
    recording = sigmf.fromarray(SAMPLES)
    recording.sample_rate = 2e6
    recording.tofile(tmp_path / name)
    with open_reader(str(tmp_path / name)) as reader:
        assert (reader.sample_rate_hz, reader.total_samples, reader.is_complex) == (2e6, 10, True)
    assert read_all(tmp_path / name) == WHOLE
    assert not caplog.records


@pytest.mark.parametrize("name", ["a.sigmf-meta", "a.sigmf-data", "a.sigmf"])
@pytest.mark.parametrize("samples", [SAMPLES, SAMPLES.real], ids=["complex", "real"])
def test_the_library_reads_what_is_written(tmp_path, name, samples):
    with open_writer(str(tmp_path / name), sample_rate_hz=2400) as writer:
        writer.write(samples[:3])
        writer.write(samples[3:])
    recording = sigmf.fromfile(tmp_path / name)
    recording.validate()
    assert recording.sample_rate == 2400
    np.testing.assert_array_equal(recording.read_samples(), samples)


@pytest.mark.parametrize("dataset", [None, "capture.bin"])
@pytest.mark.parametrize("archived", [False, True])
def test_header_and_trailing_bytes_are_left_out(tmp_path, caplog, dataset, archived):
    captures = [{"sample_start": 0, "header_bytes": 5}, {"sample_start": 4, "header_bytes": 3}]
    path = save(
        tmp_path, b"first" + DATA[:32] + b"two" + DATA[32:] + bytes(9), captures, trailing_bytes=9, dataset=dataset
    )
    data_path = path.with_suffix(".sigmf-data")
    if dataset:
        data_path = data_path.rename(tmp_path / dataset)
    assert read_all(pack(tmp_path / "b.sigmf", data_path, path) if archived else path) == WHOLE
    assert not caplog.records


@pytest.mark.parametrize("first_start", [0, 1000])
def test_captures_may_count_the_offset_or_not(tmp_path, first_start):
    captures = [{"sample_start": first_start}, {"sample_start": first_start + 4, "header_bytes": 8}]
    assert read_all(save(tmp_path, DATA[:32] + bytes(8) + DATA[32:], captures, offset=1000)) == WHOLE


def test_indices_jump_over_gaps(tmp_path):
    captures = [
        {"sample_start": 0, "global_index": 500},
        {"sample_start": 4, "global_index": 500 + 2**33},
        {"sample_start": 8},
    ]
    assert read_all(save(tmp_path, captures=captures)) == ([0, 1, 2, 3, *range(2**33, 2**33 + 6)], SAMPLES.tolist())


@pytest.mark.parametrize("sign", ["partial sample", "checksum", "later capture", "archive"])
def test_a_truncated_recording_warns_once(tmp_path, caplog, sign):
    if sign == "partial sample":
        path = save(tmp_path, DATA[:51])
    elif sign == "checksum":
        path = save(tmp_path, DATA[:48], sha512=sigmf.fromarray(SAMPLES).sha512)
    elif sign == "later capture":
        path = save(tmp_path, DATA[:48], [{"sample_start": 0}, {"sample_start": 8}])
    else:
        path = pack(tmp_path / "a.sigmf", save(tmp_path), tmp_path / "a.sigmf-data")
        path.write_bytes(path.read_bytes().partition(DATA)[0] + DATA[:48])
    assert read_all(path)[1] == SAMPLES[:6].tolist()
    (warning,) = caplog.messages
    assert "truncated" in warning


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"num_channels": 2}, "core:num_channels is 2"),
        ({"metadata_only": True}, "core:metadata_only"),
        ({"datatype": "cf32"}, "core:datatype"),
        ({"datatype": None}, "core:datatype"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"sample_rate": float("nan")}, "core:sample_rate"),
        ({"dataset": "../elsewhere.bin"}, "core:dataset"),
        ({"offset": 2, "captures": [{"sample_start": 5}]}, "core:offset 2"),
        ({"captures": [{"sample_start": 5}, {"sample_start": 0}]}, "order"),
        ({"captures": [{"sample_start": 0}, {"sample_start": 5, "global_index": 3}]}, "goes back by 2"),
    ],
)
def test_unreadable_layouts_are_refused_by_name(tmp_path, fields, cause):
    with pytest.raises(ValueError, match=rf"a\.sigmf-meta: .*{cause}"):
        open_reader(str(save(tmp_path, **fields)))


def test_an_archive_of_two_recordings_is_refused_by_name(tmp_path):
    save(tmp_path, name="one")
    save(tmp_path, name="two", datatype="ci16_le")
    with pytest.raises(ValueError, match=r"2 recordings.*one.*two"):
        open_reader(str(pack(tmp_path / "both.sigmf", *sorted(tmp_path.iterdir()))))


def test_a_missing_dataset_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.bin"):
        open_reader(str(save(tmp_path, dataset="absent.bin")))


VALUES = st.integers(0, 12) | st.sampled_from([None, True, -1, 2.0, 0.5, 2**62, 10**400, float("inf"), "", "x", [], {}])


@given(
    st.dictionaries(st.sampled_from(["sample_rate", "offset", "trailing_bytes", "sha512"]), VALUES, max_size=2),
    st.lists(
        st.fixed_dictionaries({"sample_start": VALUES}, optional={"global_index": VALUES, "header_bytes": VALUES}),
        max_size=2,
    ),
)
def test_any_metadata_is_read_or_refused(tmp_path_factory, fields, captures):
    path = save(tmp_path_factory.getbasetemp(), captures=captures, **fields)
    try:
        indices, _ = read_all(path)
    except ValueError as error:
        assert str(error).startswith(f"{path}: ") and "\n" not in str(error)
    else:
        with open_reader(str(path)) as reader:
            assert indices == sorted(set(indices)) and len(indices) == reader.total_samples


def test_metadata_only_is_ignored_beside_a_named_dataset(tmp_path):
    path = save(tmp_path, dataset="b.dat", metadata_only=True)
    with pytest.raises(ValueError, match="core:metadata_only"):
        read_all(path)
    (tmp_path / "b.dat").write_bytes(DATA)
    assert read_all(path) == read_all(pack(tmp_path / "a.sigmf", path, tmp_path / "b.dat")) == WHOLE


@pytest.mark.parametrize("hole_bytes", [0, 2**33])
def test_an_archive_is_a_posix_tar_file_at_any_size(tmp_path, hole_bytes):
    path = tmp_path / "a.sigmf"
    with open_writer(str(path)) as writer:
        writer.write(SAMPLES)
        writer._file.seek(hole_bytes, 1)
        writer._data_bytes += hole_bytes
        writer.write(SAMPLES)
    with tarfile.open(path) as archive, path.open("rb") as file:
        assert file.read(265)[257:] == tarfile.POSIX_MAGIC
        data, _ = archive.getmembers()
        assert (data.size, archive.extractfile(data).read(len(DATA))) == (hole_bytes + 2 * len(DATA), DATA)
    path.unlink()
