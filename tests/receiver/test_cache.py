import os
import subprocess
import sys

import pytest

SCRIPT = "import kalep; print(kalep.transmit([0, 1], kalep.Profile(samples_per_symbol=2)).sum().round(3))"


def run(**environment):
    return subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | environment)


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbc", "nbi"])
def test_a_damaged_cache_is_compiled_again(tmp_path, suffix):
    right = run(NUMBA_CACHE_DIR=str(tmp_path))
    path = min(tmp_path.rglob(f"*.{suffix}"))
    path.write_bytes(path.read_bytes()[:100])
    assert run(NUMBA_CACHE_DIR=str(tmp_path)) == right
    assert path.stat().st_size > 100


@pytest.mark.slow
def test_no_folder_for_a_cache_is_no_error():
    assert run(NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator", NUMBA_CACHE_DIR="") == run()
