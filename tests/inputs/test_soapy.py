"""The real SoapySDR library, with a driver of our own. Its root is an empty folder, so it sees no installed driver."""

import ctypes.util
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from kalep_io.radios import soapy, soapy_library
from tests.inputs import live
from tests.requirements import require

COMPILE = "g++", "-shared", "-fPIC", "-xc++"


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


@pytest.fixture
def run(kalep, bench):
    def start(command, arguments, *flags, drivers=bench):
        environment = os.environ | {"SOAPY_SDR_ROOT": str(bench), "SOAPY_SDR_PLUGIN_PATH": str(drivers)}
        where = f"soapy:driver=bench,file=air.cf32,{arguments}"
        return kalep(command, "--input", where, *flags, env=environment, cwd=bench)

    return start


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
