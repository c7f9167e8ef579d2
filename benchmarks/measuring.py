"""What the benchmarks share: signals, a stopwatch and tables."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np

import kalep
from benchmarks import peer
from kalep import link
from kalep.path import channel_of, noise_of
from kalep.profile import Profile, flag_for
from kalep_signal.prbs import Prbs

Result = TypeVar("Result")

COMPLEX_TAPS = "2-0.4j,1.5+1.8j,1,1.2-1.3j,0.8+1.6j"
ROUNDS = 9
RECORDINGS = Path(os.environ.get("KALEP_RECORDINGS", Path(__file__).resolve().parents[2] / "shared" / "data"))


class Signal(NamedTuple):
    profile: Profile
    bits: np.ndarray
    samples: np.ndarray
    channel: kalep.Channel
    noise_var: float

    def equalize(self, algorithm: str, threads: int = 1) -> np.ndarray:
        modulation = self.profile.modulation
        return kalep.equalize(self.samples, self.channel, self.noise_var, modulation, algorithm, threads=threads)

    def ber(self, decided: np.ndarray, skip: int = 0) -> float:
        """Without the last bits, whose echoes are cut off."""
        end = min(len(decided), len(self.bits)) - 200
        return float(np.mean(decided[skip:end] != self.bits[skip:end]))


def make_signal(symbols: int, complex_noise: bool = False, **flags: Any) -> Signal:
    """What `kalep tx | kalep channel` would give with these flags."""
    profile = Profile(**flags)
    bits = Prbs.standard(profile.prbs).bits(0, link.waveform_of(profile).information_bits(symbols))
    sent = kalep.transmit(bits, profile)
    samples = kalep.emulate(sent.astype(np.complex64) if complex_noise else sent, profile)
    noise_var = noise_of(profile).variance(np.iscomplexobj(samples))
    return Signal(profile, bits, samples, channel_of(profile), noise_var)


def random_taps(count: int) -> list[float]:
    return np.random.default_rng(count).standard_normal(count).tolist()


def timed(work: Callable[[], Result]) -> Callable[[], tuple[Result, float]]:
    def run() -> tuple[Result, float]:
        started = time.perf_counter()
        return work(), time.perf_counter() - started

    return run


@contextlib.contextmanager
def one_core() -> Iterator[None]:
    """Pins this thread, and for good the threads and processes that it starts."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def gnuradio(block: str, **arrays: Any) -> Callable[[], tuple[np.ndarray, float]]:
    if not peer.is_installed():
        raise SystemExit(f"this benchmark needs GNU Radio for {peer.PYTHON}; GNURADIO_PYTHON names another Python")
    return lambda: peer.run(block, **arrays)


def race(*runs: Callable[[], tuple[Any, float]], rounds: int = ROUNDS) -> list[tuple[Any, float]]:
    """Each one's result and best seconds. They take turns, so that a machine whose speed drifts treats all alike."""
    best = [run() for run in runs]
    for _ in range(rounds - 1):
        best = [min(earlier, run(), key=lambda outcome: outcome[1]) for earlier, run in zip(best, runs, strict=True)]
    return best


def table(title: str, header: Iterable[object], rows: Iterable[Iterable[object]]) -> None:
    columns = list(map(str, header))
    print(f"\n{title}\n\n| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def sweep(**keys: object) -> list[dict]:
    """The rows of `kalep sweep` with these keys as its flags."""
    flags = [
        flag_for(key if value else f"no_{key}") if isinstance(value, bool) else f"{flag_for(key)}={value}"
        for key, value in keys.items()
    ]
    command = [sys.executable, "-m", "kalep", "sweep", *flags, "--json"]
    return [json.loads(line) for line in subprocess.check_output(command, text=True).splitlines()]
