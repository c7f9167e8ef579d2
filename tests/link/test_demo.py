import contextlib
import os
import pty
import signal
import time

import numpy as np
import psutil
import pytest

from tests.link.bench import has_ber, sent_bits
from tests.processes import wait_for

pytestmark = pytest.mark.slow  # each starts processes

DEMO = ("demo", "--no-monitor")
ENDLESS = (*DEMO, "--json", "--algorithm", "ep", "--symbol-rate", 1e5)


def running_children(demo):
    demo.until(lambda status: status["bits"])
    children = {child.cmdline()[4]: child for child in psutil.Process(demo.popen.pid).children()}
    assert children.keys() == {"tx", "channel", "rx"}
    return children


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_compared_equalizers_count_exactly_the_bits_asked_for(kalep, tmp_path):
    llr_path = tmp_path / "llr.f32"
    options = "--symbols", 1_000_003, "--snr-db", 16, "--compare", "lmmse,ep", "--llr-out", llr_path
    total = kalep(*DEMO, "--json", *options, "--max-ber", 9e-3).total()

    assert total["final"] and total["symbols_per_s"] > 0
    assert (total["bits"], total["lost_samples"], total["faults"]) == (1_000_003, 0, {})
    assert total["ber_low"] < total["ber"] == total["errors"] / total["bits"] < total["ber_high"]
    assert has_ber(total, 7.5e-3)
    assert total["equalizers"].keys() == {"ep", "lmmse"}
    assert total["equalizers"]["lmmse"]["bits"] == 1_000_003
    assert has_ber(total["equalizers"]["lmmse"], 0.101)
    assert np.count_nonzero((np.fromfile(llr_path, "<f4") < 0) != sent_bits(1_000_003)) == total["errors"]


@pytest.mark.parametrize(
    "link",
    [
        ("--snr-db", 9),
        pytest.param(
            ("--snr-db", 15, "--modulation", "qam16", "--taps", "2-0.4j,1.5+1.8j,1,1.2-1.3j,0.8+1.6j"),
            marks=pytest.mark.slow,
        ),
    ],
    ids=["bpsk", "qam16"],
)
def test_the_code_removes_the_errors_that_the_equalizer_leaves(kalep, link):
    total = kalep(*DEMO, "--json", "--code", "k7", "--algorithm", "ep", "--symbols", 200_000, *link).total()
    assert total["blocks"] >= 25 and total["bits"] == 4096 * total["blocks"]
    assert total["raw_ber"] > 0.01
    assert (total["errors"], total["block_error_rate"]) == (0, 0)


def test_a_piped_demo_prints_plain_lines_and_fails_max_ber(kalep):
    demo = kalep(*DEMO, "--algorithm", "ep", "--symbols", 50_000, "--snr-db", 12, "--max-ber", 1e-3)
    assert demo.wait() == 3
    assert "fails --max-ber" in demo.log
    assert demo.lines[-1].startswith("total | ep: BER") and "in 50000 bits" in demo.lines[-1]
    assert "\x1b" not in "".join(demo.lines)


def on_a_terminal(kalep, *arguments, streams=("stdout",)):
    screen, terminal = pty.openpty()
    process = kalep(*arguments, **dict.fromkeys(streams, terminal), env=os.environ | {"TERM": "xterm", "COLUMNS": "80"})
    os.close(terminal)
    shown = b""
    with open(screen, "rb", buffering=0) as file, contextlib.suppress(OSError):  # how Linux ends a terminal
        while more := file.read(4096):
            shown += more
    assert process.wait() == 0
    return shown.decode()


def test_a_message_on_the_terminal_stays_there(kalep, tmp_path):
    message, sent = tmp_path / "message", tmp_path / "sent.f32"
    message.write_text("CQ CQ")
    assert kalep("tx", "--payload", message, "--output", sent).wait() == 0
    rx = "rx", "--channel=awgn", "--input", sent, "--payload-out=-"
    shown = on_a_terminal(kalep, *rx, streams=("stdout", "stderr"))
    assert "CQ CQ\r\ntotal" in shown and "\x1b" not in shown
    assert "CQ CQ\r\n{" in on_a_terminal(kalep, *rx, "--json", streams=("stdout", "stderr"))


def test_a_terminal_shows_a_live_table(kalep):
    options = "--compare", "lmmse,beam", "--snr-db", 30, "--symbols", 100_000, "--symbol-rate", 1e5
    table, _, after = on_a_terminal(kalep, *DEMO, *options).partition("\x1b[?25h")  # the cursor is shown again
    assert table.count("BER [95% interval]") > 1
    for part in "recent", "lmmse", "100,000", "< 1.1e-4", "SNR", "sym/s", "0 lost samples":
        assert part in table
    assert after.startswith("total")


@pytest.mark.parametrize(
    ("victim", "signal_number", "reason"),
    [
        ("channel", signal.SIGKILL, "kalep channel died"),
        ("rx", signal.SIGKILL, "kalep rx died"),
        ("tx", signal.SIGTERM, "kalep tx was stopped"),
    ],
)
def test_it_fails_with_a_child_and_leaves_none_behind(kalep, victim, signal_number, reason):
    demo = kalep(*ENDLESS)
    children = running_children(demo)
    children[victim].send_signal(signal_number)
    assert demo.wait(10) == 1
    assert reason in demo.log
    assert all(map(is_gone, children.values()))


def test_it_fails_when_a_child_cannot_start(kalep):
    demo = kalep(*DEMO, "--llr-out", "/")
    assert demo.wait() == 1
    assert demo.log_lines[-2:] == ["kalep rx: /: Is a directory", "kalep demo: kalep rx failed with status 1"]


def test_ctrl_c_ends_it_with_its_totals(kalep):
    demo = kalep(*ENDLESS)
    children, start = running_children(demo), time.monotonic()
    assert demo.stop(signal.SIGINT) == 0
    assert time.monotonic() - start < 2
    assert demo.status["final"] and demo.status["bits"]
    assert all(map(is_gone, children.values()))


def test_its_children_end_when_it_is_killed(kalep):
    demo = kalep(*ENDLESS)
    children = running_children(demo)
    demo.popen.kill()
    assert wait_for(lambda: all(map(is_gone, children.values())), 10)


@pytest.mark.parametrize("link", [(), ("--estimate",)])
def test_a_run_too_short_to_search_for_the_prbs_is_counted(kalep, link):
    total = kalep("demo", "--no-monitor", "--algorithm", "ep", "--symbols", 100, "--json", *link).total()
    assert (total["bits"], total["lock"]) == (100, "locked")
