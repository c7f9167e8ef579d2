import csv
import io
import json
import shutil
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from kalep.sweep import plot
from kalep.sweep.plan import Plan
from kalep.sweep.points import Counts, Point
from kalep.sweep.rows import row_of
from kalep.sweep.session import Session
from kalep_receiver.metering.tally import Tally
from tests.sweep.sweeping import counts_of, opened, profile_of

DATA = Path(__file__).parent / "data"
CLEAN = (DATA / "version-1.csv").read_text()
POINT, COUNTS = Point("ep", -2.5), Counts(Tally(16384, 5, 13, 2))


def written(folder, content, name="ber.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def with_cell(column, value):
    rows, text = list(csv.DictReader(io.StringIO(CLEAN))), io.StringIO()
    rows[0][column] = value
    writer = csv.DictWriter(text, rows[0])
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize(
    ("name", "settings"),
    [("version-1.csv", {"snr_db": "12.5,16"}), ("version-1.jsonl", {"snr_db": 5, "code": "k7", "block_bits": 512})],
)
def test_version_1_files_open_and_their_batches_still_line_up(tmp_path, name, settings):
    saved = opened(Path(shutil.copy(DATA / name, tmp_path)), **settings).counts
    assert {point.algorithm for point in saved} == {"lmmse", "ep"}
    for point, fresh in counts_of(algorithm="lmmse", **settings).items():
        assert (saved[point].tally.bits, saved[point].raw_bits) == (fresh.tally.bits, fresh.raw_bits)
        # Another CPU may round a borderline decision the other way; other noise would move tens of them.
        assert (saved[point].raw_errors or saved[point].tally.errors) == pytest.approx(
            fresh.raw_errors or fresh.tally.errors, abs=2
        )


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", ",,\n") + ",,,,\n\n",
        with_cell("bits", "16384.0"),
        with_cell("bits", "1.6384E+04").replace(",64,", ",6.40E+01,").replace(",1\r", ",1.00E+00\r"),
        with_cell("snr_db", "1,25E+01"),
        "sep=;\r\n" + CLEAN.replace(",", ";"),
        '"sep=,",,\n' + CLEAN,
    ],
    ids=["mark and CRLF", "decimal commas", "UTF-16", "padding", "float", "E counts", "E level", "sep", "padded sep"],
)
def test_a_file_saved_by_a_spreadsheet_resumes(tmp_path, content):
    clean = opened(written(tmp_path, CLEAN, "clean.csv")).counts
    assert len(clean) == 4
    assert opened(written(tmp_path, content)).counts == clean


REFUSED = {
    "with channel=proakis-c, not channel=awgn": (CLEAN, {"channel": "awgn"}),
    "with seed=0, not seed=1": (CLEAN, {"seed": 1}),
    "with defaults, not alphas=0.5": (CLEAN, {"alphas": "0.5"}),
    "with code=none, not code=171,133": (CLEAN, {"code": "k7"}),
    "line 2: format version '3' is unknown": (with_cell("version", 3), {}),
    "bits must be a whole number with all its digits, not '1.64E": (with_cell("bits", "1.64E+04"), {}),
    "line 3: errors must be a whole number": ("sep=,\n" + with_cell("errors", "1.25E+00"), {}),
    "snr_db '1.3E.01' does not fit ebn0_db": (with_cell("snr_db", "1.3E+01"), {}),
    "snr_db must be a plain number": (with_cell("snr_db", "nan"), {}),
    "algorithm must be one of": (with_cell("algorithm", "=1+1"), {}),
    "the counts contradict each other": (with_cell("errors", 10**9), {}),
    "ep at 16 dB appears twice": (with_cell("snr_db", 16), {}),
    "column 'notes' is not kalep's": (with_cell("notes", "keep this"), {}),
    "not a result of kalep sweep": ("name,price\n", {}),
    "binary": (b"PK\x03\x04\x00\x01", {}),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_foreign_file_is_refused_by_name(tmp_path, cause):
    content, settings = REFUSED[cause]
    with pytest.raises(ValueError, match=f"cannot resume .*ber.csv: .*{cause}"):
        opened(written(tmp_path, content), **settings)


@pytest.mark.parametrize("line", ["[1]", '{"a": 1}', "[" * 100_000, '{"version": 1'])
def test_other_json_is_refused(tmp_path, line):
    with pytest.raises(ValueError, match="line 1: this is not a result of kalep sweep"):
        opened(written(tmp_path, line, "ber.jsonl"))


@given(st.integers(0, len(CLEAN)), st.integers(0, 20), st.text(',;"\n\0-.09e=', max_size=4))
def test_a_damaged_file_is_refused_or_gives_usable_counts(tmp_path_factory, at, removed, inserted):
    path = written(tmp_path_factory.getbasetemp(), CLEAN[:at] + inserted + CLEAN[at + removed :], "damaged.csv")
    try:
        saved = opened(path).counts
    except ValueError as error:
        assert str(error).startswith("cannot resume")
    else:
        assert all(0 <= counts.tally.ber <= 1 for counts in saved.values())


@pytest.mark.parametrize("name", ["ber.csv", "ber.jsonl"])
def test_counts_survive_a_round_trip(tmp_path, name):
    opened(tmp_path / name, taps="-1,0.1+0.3j").record(POINT, COUNTS)
    assert opened(tmp_path / name, taps="-1.0,0.1+0.3j", threads=2, min_errors=5).counts == {POINT: COUNTS}
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_no_cell_is_a_formula(tmp_path):
    opened(tmp_path / "ber.csv", taps="-1,+2").record(POINT, COUNTS)
    (row,) = csv.DictReader(io.StringIO((tmp_path / "ber.csv").read_text()))
    assert row.pop("settings").startswith("taps=-1,2 ")
    assert row.pop("algorithm") == "ep"
    assert all(isinstance(json.loads(cell), int | float) for cell in row.values())


def test_a_file_that_changes_during_the_sweep_is_not_overwritten(tmp_path):
    file = opened(written(tmp_path, CLEAN))
    path = written(tmp_path, "edited")
    with pytest.raises(ValueError, match="another program changed"):
        file.record(POINT, COUNTS)
    assert path.read_text() == "edited"


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"channel": "iir-0.9", "algorithm": "ep,bcjr"}, "bcjr has no finite trellis"),
        ({"modulation": "qam64", "channel": "proakis-a", "algorithm": "bcjr"}, "the limit is 4096 states"),
        ({"plot": "ber.bmp"}, "--plot must end in one of .png"),
        ({"plot": "absent/ber.png"}, "cannot be written.*absent/ber.png"),
        ({"plot": "folder.png"}, "is not a file that can be written"),
        ({"output": "ber.txt"}, "--output must end in one of .csv, .jsonl"),
        ({"output": "absent/ber.csv"}, "cannot be written.*absent/ber.csv"),
    ],
)
def test_bad_settings_are_refused_before_any_work(tmp_path, monkeypatch, settings, cause):
    monkeypatch.chdir(tmp_path)
    Path("folder.png").mkdir()
    with pytest.raises((ValueError, OSError), match=cause):
        Session(profile_of(**{"output": "ber.csv"} | settings))
    assert [path.name for path in tmp_path.iterdir()] == ["folder.png"]


@pytest.mark.parametrize(
    ("module", "extra", "flag"), [("matplotlib", "plot", "plot"), ("distributed", "dask", "scheduler")]
)
def test_a_missing_extra_gives_its_install_command(tmp_path, monkeypatch, module, extra, flag):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ValueError, match=rf'pip install "\.\[{extra}\]"'):
        Session(profile_of(**{flag: str(tmp_path / "ber.png")}))


def test_a_point_without_errors_is_drawn_as_its_upper_bound():
    plan = Plan(profile_of())
    rows = [row_of(plan, Point("ep", 20), Counts(Tally(10**6))), row_of(plan, POINT, COUNTS)]
    curve, bound, _ = plot.draw_curves({"ep": rows}, "title").axes[0].lines
    assert curve.get_xydata().tolist() == [[-2.5, 5 / 16384]]
    assert (bound.get_xydata().tolist(), bound.get_marker()) == ([[20, rows[0]["ber_high"]]], "v")
