import json
import logging
import signal
import sys

import pytest
from distributed import Client

from kalep.sweep import cluster
from tests.processes import PATIENCE_S, free_endpoint, free_port, wait_for
from tests.sweep.sweeping import RAYLEIGH, flags_of, rows_of


@pytest.fixture
def dask(spawn, tmp_path):
    """A scheduler's address, a client of it, and its two worker processes by name."""
    port, options = free_port(), ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    address = f"tcp://127.0.0.1:{port}"
    spawn(sys.executable, "-m", "distributed.cli.dask_scheduler", "--port", port, *options, cwd=tmp_path)
    worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny", "--nthreads", 1, *options]
    workers = {name: spawn(*worker, "--name", name, "--local-directory", tmp_path) for name in ("kept", "killed")}
    with Client(address, timeout=PATIENCE_S, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=PATIENCE_S)
        yield address, client, workers


@pytest.mark.slow
def test_a_cluster_counts_what_a_local_run_does_even_if_a_worker_is_killed(kalep, dask, tmp_path):
    address, client, workers = dask
    victim = next(key for key, worker in client.scheduler_info()["workers"].items() if worker["name"] == "killed")

    settings = {"snr_db": "14,18,21", "algorithm": "lmmse,ep", "max_bits": 1_500_001}
    whole = kalep("sweep", "--json", *flags_of(scheduler=address, **settings))
    assert whole.wait() == 0
    assert list(map(json.loads, whole.lines)) == rows_of(**settings)
    assert all(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    settings = RAYLEIGH | {"snr_db": "10,15", "max_bits": 200_000}
    fading = kalep("sweep", "--json", *flags_of(scheduler=address, **settings))
    assert fading.wait() == 0
    assert list(map(json.loads, fading.lines)) == rows_of(**settings)

    # Every batch up to --max-bits counts, so none that the victim holds can be done without.
    settings, path = {"snr_db": 18, "min_errors": 10**9, "max_bits": 20 * 10**6}, tmp_path / "ber.jsonl"
    process = kalep("sweep", "--json", *flags_of(scheduler=address, output=path, **settings))
    wait_for(lambda: path.exists() and client.processing()[victim])
    workers["killed"].popen.send_signal(signal.SIGSTOP)
    wait_for(lambda: client.processing()[victim] or client.has_what()[victim])
    assert process.popen.poll() is None
    assert 0 < json.loads(path.read_text())["bits"] < settings["max_bits"]
    assert workers["killed"].stop(signal.SIGKILL) == -signal.SIGKILL
    assert [process.total()] == rows_of(**settings)
    assert victim not in client.nthreads()
    assert f"lost the worker at {victim}" in process.log


@pytest.mark.parametrize("address", [free_endpoint, lambda: "tcp://127.0.0.1:port"], ids=["closed", "malformed"])
def test_an_unreachable_scheduler_gets_one_line(monkeypatch, address):
    monkeypatch.setattr(cluster, "_CONNECT_TIMEOUT_S", 0.1)
    with pytest.raises(OSError, match=r"^no Dask scheduler answers at tcp://127\.0\.0\.1:.*\Z"):
        cluster.connect(address())


def test_dasks_warnings_are_passed_on_without_its_tracebacks(caplog):
    with pytest.raises(OSError, match="no Dask scheduler"):
        cluster.connect("tcp://127.0.0.1:port")
    logger = logging.getLogger("distributed.client")
    logger.warning("Couldn't gather %d keys", 3)
    logger.error("it is raised too", exc_info=OSError())
    assert caplog.messages == ["Dask: Couldn't gather 3 keys"]
