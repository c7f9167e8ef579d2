"""Satellites off the air: the frames that kalep, a plain receiver and gr-satellites find, and how long they take.

The recordings lie in `../shared/data`, or in the folder that KALEP_RECORDINGS names.
"""

import functools
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.io import wavfile

import kalep
from benchmarks import plain_receiver
from benchmarks.measuring import RECORDINGS, one_core, race, table, timed
from tests.hdlc import from_kiss, valid_frames

_AO40 = "AO-40 FEC"
_AO40_SYNC = "11111110000111011110010110010010000001000100110001011101011011000"  # every 80th bit of a block
_NOISY_FRAMES = 16  # a recording is repeated, with new noise, until it holds so many
_NOISE_RANGE_DB, _BISECTIONS = (-20.0, 28.0), 7  # over the recording's mean power
_KALEP = [sys.executable, "-m", "kalep"]


class Recording(NamedTuple):
    file: str
    baud: int  # the nominal rate
    modulation: str  # in the words of gr-satellites
    framing: str


_RECORDINGS = (
    Recording("satellites/ao73.wav", 1200, "DBPSK", _AO40),
    Recording("satellites/irazu.wav", 9600, "FSK", "AX.25 G3RUH"),
    Recording("satellites/itasat1.wav", 1200, "BPSK", "AX.25"),
    Recording("satellites/kr01.wav", 1200, "BPSK", "AX.25 G3RUH"),
    Recording("satellites/picsat.wav", 1200, "BPSK", "AX.25 G3RUH"),
    Recording("satellites/pwsat2.wav", 1200, "BPSK", "AX.25 G3RUH"),
    Recording("picsat/picsat_9k6.wav", 9600, "BPSK", "AX.25 G3RUH"),
)


class Contest:
    """All three are given the carrier that `kalep inspect` measures on the recording as it is."""

    def __init__(self, recording: Recording, scratch: Path) -> None:
        self._recording, self._scratch, path = recording, scratch, RECORDINGS / recording.file
        self._rate_hz, audio = wavfile.read(path)
        self.name, self.audio = path.stem, (audio / audio.std()).astype(np.float32)
        self._command = shlex.split(json.loads(_run([*_KALEP, "inspect", str(path), "--json"]))["command"])[1:]
        flags = dict(zip(self._command[1::2], self._command[2::2], strict=True))
        keys: dict[str, Any] = {flag[2:].replace("-", "_"): value for flag, value in flags.items()}
        self._profile = kalep.Profile(**keys | {"framing": "ax25"}, sample_rate=self._rate_hz, threads=1)

    def by_command(self) -> None:
        subprocess.run([*_KALEP, *self._command, "--threads=1"], cwd=self._scratch, capture_output=True)

    def by_kalep(self, audio: np.ndarray) -> list[bytes]:
        result = kalep.receive(audio, self._profile)
        return _ao40_blocks(result.bits) if self._recording.framing == _AO40 else from_kiss(result.payload)

    def by_plain(self, audio: np.ndarray) -> list[bytes]:
        profile, framing = self._profile, self._recording.framing
        assert profile.symbol_rate
        bits = plain_receiver.receive(audio, self._rate_hz, profile.symbol_rate, profile.carrier_hz or 0)
        return _ao40_blocks(bits) if framing == _AO40 else list(valid_frames(bits, "G3RUH" in framing))

    def by_gr_satellites(self, audio: np.ndarray) -> list[bytes]:
        """A description of its own runs only the one decoder that suits, and names no telemetry server."""
        _, baud, modulation, framing = self._recording
        downlink = {"frequency": 435e6, "modulation": modulation, "baudrate": baud, "framing": framing, "data": ["all"]}
        satellite = {"name": "test", "norad": 0, "data": {"all": "unknown"}, "transmitters": {"downlink": downlink}}
        description, wav = self._scratch / "test.yml", self._scratch / "test.wav"
        description.write_text(json.dumps(satellite))
        wavfile.write(wav, self._rate_hz, (audio / np.abs(audio).max() * 32767).astype(np.int16))
        flags = [f"--wavfile={wav}", f"--samp_rate={self._rate_hz}", "--hexdump"]  # Debian 12's --kiss_out fails
        flags += [f"--f_offset={self._profile.carrier_hz}"] if self._profile.carrier_hz else []
        dumps = _run(["gr_satellites", str(description), *flags]).decode().split("pdu vector contents")[1:]
        return [bytes.fromhex("".join(re.findall(r"^[0-9a-f]{4}: (.*)", dump, re.MULTILINE))) for dump in dumps]


def _run(command: list[str]) -> bytes:
    environment = os.environ | {"GR_SATELLITES_SUBMIT_TLM": "0"}
    return subprocess.run(command, check=True, capture_output=True, env=environment).stdout


def _ao40_blocks(bits: np.ndarray) -> list[bytes]:
    """An empty frame for each sync vector with up to three wrong bits. Its code is not decoded."""
    vector = np.kron([1 - 2 * int(bit) for bit in _AO40_SYNC], np.arange(80) == 0)[:-79]
    steps = np.pad(1.0 - 2 * (bits[1:] ^ bits[:-1]), (0, len(vector)))
    return [b""] * np.count_nonzero(np.abs(np.correlate(steps, vector)) >= len(_AO40_SYNC) - 6)


def _as_recorded(contest: Contest) -> list[object]:
    ways = contest.by_kalep, contest.by_plain, contest.by_gr_satellites
    *runs, peer = (timed(functools.partial(way, contest.audio)) for way in ways)
    own, plain, command = race(*runs, timed(contest.by_command), rounds=3)
    try:
        ((frames, seconds),) = race(peer, rounds=3)
        peer_frames, peer_s = str(len(frames)), f"{seconds:.2f}"
    except subprocess.CalledProcessError:  # as Debian 12's decoder for AO-40 does
        peer_frames, peer_s = "crashes", "-"
    times = (f"{seconds:.2f}" for _, seconds in (own, plain, command))
    return [contest.name, len(own[0]), len(plain[0]), peer_frames, *times, peer_s]


def _with_noise(contest: Contest) -> list[object]:
    """At the least noise, to 0.4 dB, at which neither peer keeps more than half of the frames."""
    ways = contest.by_kalep, contest.by_plain, contest.by_gr_satellites
    clean = [way(contest.audio) for way in ways]
    count = max(*map(len, clean[1:]), 1)
    copies = -(-_NOISY_FRAMES // count)
    audio = np.tile(contest.audio, copies)
    noise = np.random.default_rng(0).standard_normal(len(audio), np.float32)
    low_db, high_db = _NOISE_RANGE_DB
    for _ in range(_BISECTIONS):
        middle_db = (low_db + high_db) / 2
        keeps_half = any(2 * len(way(audio + 10 ** (middle_db / 20) * noise)) > count * copies for way in ways[1:])
        low_db, high_db = (middle_db, high_db) if keeps_half else (low_db, middle_db)
    own, *peers = (way(audio + 10 ** (high_db / 20) * noise) for way in ways)
    right = sum(any(frame in frames for frames in clean) for frame in own)
    return [contest.name, f"{high_db:+.1f}", count * copies, right, *map(len, peers), len(own) - right]


def main() -> None:
    if not (RECORDINGS / _RECORDINGS[0].file).exists() or not shutil.which("gr_satellites"):
        print(f"\nrecordings: left out, because it needs gr-satellites and the recordings in {RECORDINGS}")
        return
    names = ["kalep", "plain", "gr-satellites"]
    with tempfile.TemporaryDirectory() as scratch, one_core():
        contests = {recording: Contest(recording, Path(scratch)) for recording in _RECORDINGS}
        seconds = ["`kalep.receive` (s)", "plain (s)", "`kalep rx` (s)", "`gr_satellites` (s)"]
        table("Frames in the recordings", ["recording", *names, *seconds], map(_as_recorded, contests.values()))
        rows = (_with_noise(contest) for recording, contest in contests.items() if recording.framing != _AO40)
        table("Frames with white noise added", ["recording", "noise (dB)", "sent", *names, "kalep's wrong ones"], rows)
