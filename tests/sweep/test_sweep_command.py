import contextlib
import json
import os
import pty
import signal

import pytest

from tests.processes import wait_for
from tests.sweep.sweeping import flags_of, rows_of

pytestmark = pytest.mark.slow  # each starts processes


def saved_rows(path):
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def test_a_sweep_prints_plots_and_extends(kalep, tmp_path):
    files = {"output": tmp_path / "ber.csv", "plot": tmp_path / "ber.png"}
    first = kalep("sweep", *flags_of(snr_db="14,16", **files))
    assert first.wait() == 0
    assert [line.split(",")[0] for line in first.lines] == ["ep at SNR 14 dB", "ep at SNR 16 dB"]
    assert files["plot"].read_bytes().startswith(b"\x89PNG")

    more = {"snr_db": "16:18", "algorithm": "lmmse,ep", "min_errors": 1000}
    second = kalep("sweep", "--json", *flags_of(output=files["output"], **more))
    assert second.wait() == 0
    assert list(map(json.loads, second.lines)) == rows_of(**more)
    assert "resuming" in second.log
    assert len(files["output"].read_text().splitlines()) == 1 + 6 + 1, "the point at 14 dB is kept"


def test_an_interrupted_point_resumes_to_the_counts_of_a_single_run(kalep, tmp_path):
    path, link, bits = tmp_path / "ber.jsonl", {"snr_db": 18, "min_errors": 10**9}, 0
    for signal_number, status in (signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130):
        process = kalep("sweep", "--json", *flags_of(output=path, max_bits=10**12, **link))
        wait_for(lambda before=bits: [row for row in saved_rows(path) if row["bits"] > before])
        assert process.stop(signal_number) == status
        (row,) = saved_rows(path)
        bits = row["bits"]
        if signal_number == signal.SIGINT:
            assert process.status == row
            assert "interrupted: 0 of 1 points" in process.log

    link["max_bits"] = bits + 1_500_000
    assert [kalep("sweep", "--json", *flags_of(output=path, **link)).total()] == saved_rows(path) == rows_of(**link)


def test_a_refused_file_gets_one_line_and_is_untouched(kalep, tmp_path):
    path = tmp_path / "prices.csv"
    path.write_text("name,price\ntea,3\n")
    process = kalep("sweep", "--output", path)
    assert process.wait() == 1
    assert (process.lines, len(process.log_lines)) == ([], 1)
    assert "not a result of kalep sweep" in process.log
    assert path.read_text() == "name,price\ntea,3\n"


def test_a_terminal_gets_a_progress_bar_and_a_table(kalep):
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80", "PYTHONIOENCODING": "utf-8"}
    process = kalep("sweep", *flags_of(snr_db="16,40", max_bits=10**5), stdout=terminal, env=environment)
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as reader, contextlib.suppress(OSError):  # how Linux says that it closed
        while chunk := reader.read(4096):
            shown += chunk
    assert process.wait() == 0
    for expected in "━", "100%", "BER [95% interval]", "100,000", "< 1.1e-04":
        assert expected in shown.decode()
