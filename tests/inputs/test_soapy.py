"""The real SoapySDR library, with a driver of our own. Its root is an empty folder, so it sees no installed driver."""

import ctypes.util
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from kalep_io.radios import soapy, soapy_library
from tests import radios
from tests.inputs import live
from tests.requirements import require

COMPILE = "g++", "-shared", "-fPIC", "-xc++"
README = Path(__file__).parents[2] / "README.md"


@pytest.fixture(scope="module")
def bench(tmp_path_factory):
    """A folder with a recording and the drivers. The one that has SoapyRemote's name ends the process that loads it."""
    require(shutil.which("g++") and Path("/usr/include/SoapySDR").is_dir(), "g++ or libsoapysdr-dev is not installed")
    folder, driver = tmp_path_factory.mktemp("soapy"), Path(__file__).with_name("soapy") / "driver.cpp"
    subprocess.run([*COMPILE, driver, "-lSoapySDR", "-o", folder / "libbenchSupport.so"], check=True)
    trap = b"static int trap = (__builtin_trap(), 0);"
    subprocess.run([*COMPILE, "-", "-o", folder / "libremoteSupport.so"], input=trap, check=True)
    live.frames_of_prbs().tofile(folder / "air.cf32")
    return folder


def environment(bench, drivers):
    return os.environ | {"SOAPY_SDR_ROOT": str(bench), "SOAPY_SDR_PLUGIN_PATH": str(drivers)}


@pytest.fixture
def run(kalep, bench):
    def start(command, arguments, *flags, drivers=bench):
        where = f"soapy:driver=bench,file=air.cf32,{arguments}"
        return kalep(command, "--input", where, *flags, env=environment(bench, drivers), cwd=bench)

    return start


@pytest.mark.slow
def test_the_readmes_command_gives_the_ber_and_evm_of_a_dongle_whose_crystal_is_20_ppm_off(kalep, bench):
    (command,) = re.findall(r"kalep (rx --input soapy:driver=rtlsdr .*)", README.read_text().replace("\\\n", ""))
    bits, sps, snr_db = radios.prbs(23, 200_000), 8, 20
    flaws = radios.CHEAP_RADIO | {"frequency_offset": 20e-6 * 433.92e6 / 128e3, "clock_ppm": 20}
    levels = radios.as_cu8(radios.heard(radios.unframed(bits, "qpsk", sps=sps), snr_db, sps=sps, **flaws))
    (np.frombuffer(levels, np.uint8) / 128 - 127.4 / 128).astype(np.float32).tofile(bench / "dongle.cf32")

    rx = kalep(*shlex.split(command), env=environment(bench, bench), cwd=bench)
    assert rx.wait() == 0, rx.log
    assert "at 433920000 Hz, with 1024000 samples a second and a gain of 20 dB" in rx.log
    total = re.fullmatch(
        r"total .* 0 errors in (\d+) bits .* EVM ([\d.]+)%, .* 0 lost samples.* PRBS23.*", rx.lines[-1]
    )
    assert total, rx.lines[-1]
    assert int(total[1]) > 0.98 * len(bits)
    assert float(total[2]) == pytest.approx(100 * 10 ** (-snr_db / 20), rel=0.05)


@pytest.mark.slow
def test_rx_tunes_the_device_goes_by_its_real_rate_and_ends_when_it_is_unplugged(run):
    rx = run("rx", "", "--sample-rate", "253k", "--center-hz", "433.92M", "--rf-gain-db", 20, *live.LINK)
    live.assert_all_frames(rx.total())
    assert "at 433920000 Hz, with 250000 samples a second and a gain of 20 dB" in rx.log
    assert "gives 250000 samples a second, not 253000" in rx.log
    assert "STREAM_ERROR; is it unplugged?" in rx.log


@pytest.mark.slow
@pytest.mark.parametrize("stamps", ["stamps=1", ""])
def test_an_overflow_is_counted_and_spoils_only_its_frame(run, stamps):
    total = run("rx", f"overflow_at=20000,overflow_samples=777,{stamps}", "--sample-rate", "250k", *live.LINK).total()
    assert total["lost_samples"] == 777 if stamps else total["lost_samples"] > 0
    assert total["faults"]["overflow"] == 1
    assert total["bits"] >= (live.FRAMES - 1) * live.FRAME_BITS
    assert total["errors"] <= 4  # the two symbols before the gap lack their echoes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "flags", "reason"),
    [
        ("file=absent", (), "cannot be opened: no such bench"),
        ("driver=absent", (), "is it plugged in, and its driver installed?"),
        ("", ("--center-hz", "3G"), "refuses --center-hz 3000000000: the tuner ends at 2 GHz"),
    ],
)
def test_a_devices_refusal_is_passed_on(run, arguments, flags, reason):
    rx = run("rx", arguments, *flags)
    assert rx.wait() == 1 and reason in rx.log


@pytest.mark.slow
def test_the_remote_module_is_not_loaded_even_if_it_is_the_only_one(run, bench):
    rx = run("rx", "", drivers=bench / "libremoteSupport.so")
    assert rx.wait() == 1 and "SoapySDR has no driver" in rx.log


@pytest.mark.parametrize("arguments", ["", "serial=1", "driver=", "driver=remote", "driver=bench, driver = remote"])
def test_arguments_that_would_start_a_search_never_reach_the_library(arguments, monkeypatch):
    monkeypatch.setattr(soapy, "load_library", lambda: pytest.fail("the library was loaded"))
    with pytest.raises(ValueError, match=r"does not search for devices|does not load SoapyRemote"):
        live.connected(f"soapy:{arguments}")


def test_without_the_library_one_line_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setattr(ctypes.util, "find_library", lambda name: str(tmp_path / "absent.so"))
    with pytest.raises(ValueError, match=r"apt install libsoapysdr0\.8"):
        soapy_library.load_library()
