"""The sweep results that each release wrote, under `store.py`, open, plot and resume with the same command."""

import csv
import json
import shutil

import pytest

from kalep.profile.profile import of_flags
from kalep.sweep import plot
from kalep.sweep.session import Session
from tests.release.store import HERE, RELEASES, SWEEP_BITS, SWEEPS, of_release

COUNTS = {"bits", "errors", "raw_bits", "raw_errors", "blocks", "block_errors", "frames", "missed_frames"}
FILES = [(release, name) for release in RELEASES for name in of_release(SWEEPS, release)]


def rows_in(path):
    lines = path.read_text().splitlines()
    if path.suffix == ".jsonl":
        return [json.loads(line) for line in lines]
    text = "algorithm", "settings"
    return [
        {key: cell if key in text else json.loads(cell) for key, cell in row.items()} for row in csv.DictReader(lines)
    ]


def sweep(path, **changes):
    """Runs the command that wrote the stored file of this name."""
    options = (each.split() for each in of_release(SWEEPS, "deb51d1")[path.name].split("--")[1:])
    flags = {flag.replace("-", "_"): value[0] if value else True for flag, *value in options}
    session = Session(of_flags(None, flags | {"output": str(path), "max_bits": SWEEP_BITS, "json": True} | changes))
    session.run(lambda: False)
    session.close()
    return rows_in(path)


def copy_of(release, name, folder):
    return folder / shutil.copy(HERE / "stored" / release / "sweeps" / name, folder)


@pytest.mark.parametrize(("release", "name"), FILES)
def test_every_cell_is_printed_and_every_point_drawn(release, name, tmp_path, capsys, monkeypatch):
    path, figures = copy_of(release, name, tmp_path), []
    stored = rows_in(path)
    monkeypatch.setattr(plot, "save_figure", lambda figure, _: figures.append(figure))
    assert sweep(path, plot=str(tmp_path / "ber.svg")) == stored

    printed = sorted(map(json.loads, capsys.readouterr().out.splitlines()), key=lambda row: row["algorithm"])
    assert printed == [pytest.approx(row) for row in stored]
    level = "ebn0_db" if "--ebn0-db" in of_release(SWEEPS, release)[name] else "snr_db"
    drawn = sorted(point for line in figures[0].axes[0].lines for point in line.get_xydata().tolist())
    assert drawn == [
        pytest.approx(point) for point in sorted([row[level], row["ber"] or row["ber_high"]] for row in stored)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("release", "name"), FILES)
def test_a_resumed_point_keeps_its_counts_and_adds_the_next_ones(release, name, tmp_path):
    path, deeper = copy_of(release, name, tmp_path), {"max_bits": 4 * SWEEP_BITS, "min_errors": 10**9}
    stored, resumed = rows_in(path), sweep(path, **deeper)

    path.unlink()
    as_begun = {"code": "171,-133"} if name == "punctured-ccsds.csv" else {}  # deb51d1 inverted an output there
    first, whole = sweep(path, **as_begun), sweep(path, **as_begun, **deeper)
    for then, now, today_first, today_whole in zip(stored, resumed, first, whole, strict=True):
        assert (now["settings"], now.keys(), today_first["bits"]) == (then["settings"], then.keys(), then["bits"])
        assert now["bits"] >= deeper["max_bits"]
        for key in then.keys() & COUNTS:
            assert now[key] - then[key] == today_whole[key] - today_first[key], key


def test_a_file_goes_on_with_the_code_that_it_began_with_and_says_so(tmp_path, caplog):
    path = copy_of("deb51d1", "punctured-ccsds.csv", tmp_path)
    sweep(path)
    assert "second output inverted" in caplog.text
    with pytest.raises(ValueError, match="with code=171,-133, not code=171,133"):
        sweep(path, code="k7")
