"""What a first result waits for: imports, compilation and the cache."""

import os
import pty
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import kalep

README = Path(__file__).parents[2] / "README.md"
HELPER = [sys.executable, "-P", "-m", "kalep_receiver.precompiling", '["qpsk", "ep", null, true]']


def with_cache(folder):
    return os.environ | {"NUMBA_CACHE_DIR": str(folder)}


def on_a_terminal(script, cache):
    """What it wrote to standard error."""
    ours, theirs = pty.openpty()
    with open(ours, "rb", buffering=0) as terminal:
        process = subprocess.Popen([sys.executable, "-c", script], env=with_cache(cache), stderr=theirs)
        os.close(theirs)
        shown = b""
        try:
            while part := terminal.read(4096):
                shown += part
        except OSError:  # Linux's word for the terminal's end
            pass
    assert process.wait() == 0, shown
    return shown.decode()


@pytest.mark.slow
def test_the_second_process_compiles_what_the_readme_needs_and_a_terminal_sees_the_rest(tmp_path):
    helper = subprocess.Popen(HELPER, env=with_cache(tmp_path), stdin=subprocess.PIPE)
    with helper.stdin:
        assert helper.wait() == 0
    example = re.findall(r"^```python\n(.*?)^```", README.read_text(), re.M | re.S)[0]
    receiving = example[: example.index("llr = ")]

    shown = on_a_terminal(receiving, tmp_path)
    numbers, names = zip(*re.findall(r"kernel (\d+): (\w+)", shown), strict=True)
    assert list(map(int, numbers)) == list(range(1, len(numbers) + 1))
    assert "add_posterior" in names
    assert not {"search", "demap", "decode_windows"} & set(names)
    assert shown.endswith("\r\x1b[K")
    assert on_a_terminal(receiving, tmp_path) == ""


@pytest.mark.slow
def test_the_second_process_ends_with_the_first(tmp_path):
    subprocess.run(HELPER, env=with_cache(tmp_path), input=b"", check=True)
    assert not list(tmp_path.rglob("*decode_windows*"))


@pytest.mark.slow
def test_rx_on_a_file_imports_nothing_that_it_does_not_use(tmp_path):
    profile = kalep.Profile(waveform="mil-188-110a", sample_rate=9600)
    np.save(tmp_path / "sent.npy", kalep.transmit(b"hello", profile))
    flags = "--waveform=mil-188-110a", "--sample-rate=9600", "--input=sent.npy", "--payload-out=text"
    for _ in range(2):  # the first may compile
        command = [sys.executable, "-X", "importtime", "-m", "kalep", "rx", *flags]
        log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stderr
    assert (tmp_path / "text").read_bytes() == b"hello"
    assert "kalep_receiver.receiver" in log
    assert not re.findall(r"scipy\.(?:signal|stats|linalg|optimize)|numba\.np\.arraymath|matplotlib", log)


@pytest.mark.slow
def test_a_cache_file_that_holds_another_signature_is_not_used(tmp_path):
    (tmp_path / "doubling.py").write_text(
        "import numba\nfrom kalep_signal.caching import cached\n@cached\n@numba.njit\ndef doubled(x): return 2 * x"
    )
    command = [sys.executable, "-c", "from doubling import doubled; print(doubled(2), doubled(1.25))"]

    def run():
        return subprocess.check_output(command, cwd=tmp_path, env=with_cache(tmp_path), text=True).split()

    assert run() == ["4", "2.5"]
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert run() == ["4", "2.5"]


@pytest.mark.slow
def test_two_processes_compile_each_kernel_once_between_them(tmp_path):
    script = "import kalep; kalep.equalize([1.0, -0.5, -1.5], kalep.Channel([1.0, 0.5]), 0.01)"
    with ThreadPoolExecutor(2) as pool:
        shown = "".join(pool.map(on_a_terminal, [script] * 2, [tmp_path] * 2))
    names = re.findall(r"kernel \d+: (\w+)", shown)
    assert "smooth" in names and len(names) == len(set(names))
