"""Has a release store what its users would. With that release on the path, this fills `stored/RELEASE`:

python -P tests/release/store.py RELEASE
"""

import dataclasses
import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

HERE = Path(__file__).resolve().parent
RELEASES = {"a26e4e4": ("kalep_core", "kalep_core"), "deb51d1": ("kalep", "kalep_io")}  # profiles, recordings
COMMANDS = "tx", "channel", "rx", "demo", "sweep", "monitor"
PAYLOAD = bytes(range(256)) * 4 + b"a second packet"
MESSAGE = b"CQ CQ de N0CALL\r\n"

# Each table has what a release added to the one before it.
SAMPLE_FILES = {
    "a26e4e4": {
        "--modulation qpsk": "iq.cf32 iq.cs16 iq.cs8 iq.cu8 iq.wav iq.npy iq.sigmf-meta iq.sigmf",
        "--modulation pam4": "real.f32 real.wav real.npy real.sigmf-meta real.sigmf",
    },
    "deb51d1": {"--modulation qpsk --carrier-hz 1800": "audio.s16 audio.wav"},
}
# The flags of every command, and then the emulator's own.
PATTERNS = {
    "a26e4e4": {
        "known.cs8": ("--modulation qpsk", "--channel proakis-b --snr-db 24 --gain-db -12"),
        "coded.f32": ("--code ccsds --block-bits 500 --interleaver-seed 5", "--snr-db 14"),
        "framed.cu8": (
            "--modulation qpsk --code k7 --samples-per-symbol 2 --preamble 128 --frame-data 506",
            "--channel proakis-b --frequency-offset 0.005 --delay-symbols 20.3 --gain-db -10",
        ),
    },
    "deb51d1": {},
}
PAYLOADS = {
    "packets.cs8": (
        PAYLOAD,
        "--modulation qam16 --code k7 --puncture 3/4 --preamble 128 --frame-data 800",
        "--taps 1,0.3j --snr-db 24 --frequency-offset 0.002 --delay-symbols 30 --gain-db -12",
    ),
    "message.wav": (
        MESSAGE,
        "--modulation qpsk --symbol-rate 2400 --sample-rate 8000 --carrier-hz 1800 --preamble 128 --frame-data 200",
        "--channel awgn --snr-db 20 --delay-symbols 30",
    ),
}
SWEEPS = {
    "a26e4e4": {
        "plain.csv": "--snr-db 12.5,30 --algorithm lmmse,ep",
        "plain.jsonl": "--ebn0-db 4,6 --channel awgn",
        "coded.csv": "--snr-db 4,5 --code ccsds --block-bits 512 --interleaver-seed 3 --iterations 2",
        "tuned.jsonl": "--snr-db 3,6 --taps 1,-0.5j --denominator 1,-0.3 --modulation qpsk --seed 4 --sweeps 2 "
        "--alphas 0.5,0.9 --window 200 --overlap 30 --beam-width 8",
    },
    "deb51d1": {
        "punctured.csv": "--snr-db 1,2 --channel awgn --code k7 --block-bits 594 --puncture 3/4 "
        "--interleaver block:8,100",
        "punctured-ccsds.csv": "--snr-db 1,2 --channel awgn --code ccsds --block-bits 594 --puncture 3/4",
        "pulses.jsonl": "--snr-db 4,6 --channel awgn --modulation 1,1j,-1j,-1 --rotation-deg 0,45 "
        "--samples-per-symbol 2.5 --rolloff 0.2",
        "estimated.csv": "--snr-db 6,9 --estimate --channel proakis-b --span 12 --max-frequency-offset 0.03",
        "fading.jsonl": "--snr-db 8,12 --channel awgn --fading rayleigh --doppler-spread 1e-3 --preamble 64 "
        "--frame-data 512 --probe 16 --probe-every 32 --burst-gap 20 --told",
        "interference.csv": "--snr-db 3,5 --modulation qpsk --preamble 128 --frame-data 506 --code k7 "
        "--path-delays 0,2.4 --symbol-rate 2400 --sample-rate 9600 --carrier-hz 1800 --snr-bandwidth-hz 3k "
        "--tones-hz 300 --tone-db -10 --pulse-every 2000 --phase-noise-deg 0.2 --frequency-drift-hz 0.5",
        "mil-188-110a.csv": "--snr-db 6,9 --waveform mil-188-110a --channel hf-poor",
        "hfdl.jsonl": "--snr-db 2,4 --waveform hfdl --channel awgn",
    },
}
PATTERN_SYMBOLS = 2000
SWEEP_BITS = 5000  # which ends every point within its first batch


def up_to(release):
    return list(RELEASES)[: list(RELEASES).index(release) + 1]


def of_release(table, release):
    return {name: value for each in up_to(release) for name, value in table[each].items()}


def as_json(value):
    if isinstance(value, tuple):
        return [as_json(each) for each in value]
    if isinstance(value, complex):
        return [value.real, value.imag] if value.imag else value.real
    return {"polynomials": list(value.polynomials)} if hasattr(value, "polynomials") else value


def settings_of(profiles, command, path):
    """What a command gets from a profile, by the loader of any release."""
    profile = profiles.load(command, str(path))
    return {key: as_json(getattr(profile, key)) for key in profiles.options_of(command)}


def samples_of(recordings, path):
    """The samples of a recording and its sample rate, by the reader of any release."""
    with recordings.open_reader(str(path)) as reader:
        return np.concatenate([samples for _, samples in iter(lambda: reader.read(50), None)]), reader.sample_rate_hz


def _kalep(folder, words, given=None):
    folder.mkdir(parents=True, exist_ok=True)
    command = [sys.executable, "-P", "-m", "kalep", *words.split()]
    return subprocess.run(command, cwd=folder, input=given, stdout=subprocess.PIPE, check=True).stdout


def _write_json(path, entries):
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def _store_settings(release, folder):
    """The defaults, and how each profile's settings differ from them."""
    profiles = importlib.import_module(f"{RELEASES[release][0]}.profile")
    defaults = {field.name: as_json(field.default) for field in dataclasses.fields(profiles.Profile)}
    entries = {"defaults": defaults}
    for path in sorted(path for each in up_to(release) for path in (HERE / "profiles" / each).glob("*.toml")):
        for command in COMMANDS:
            changed = {
                key: value for key, value in settings_of(profiles, command, path).items() if value != defaults[key]
            }
            entries[f"{path.parent.name}/{path.name} {command}"] = changed
    _write_json(folder / "settings.json", entries)


def _store_samples(release, folder):
    """A few symbols in each format, and what the release itself reads from them."""
    recordings, read = importlib.import_module(f"{RELEASES[release][1]}.recordings"), {}
    for flags, names in of_release(SAMPLE_FILES, release).items():
        for name in names.split():
            _kalep(folder / "samples", f"tx {flags} --symbols 16 --symbol-rate 2400 --sample-rate 8000 --output {name}")
            read[name], read[f"{name} rate"] = samples_of(recordings, folder / "samples" / name)
    np.savez_compressed(folder / "samples.npz", **{name: each for name, each in read.items() if each is not None})


def _store_signal(folder, name, link, emulator, data, payload=None):
    sent = folder / ("sent.wav" if name.endswith(".wav") else "sent.npy")
    _kalep(folder, f"tx {link} {data} --output {sent.name}", payload)
    _kalep(folder, f"channel {link} {emulator} --input {sent.name} --output {name}")
    sent.unlink()


def store(release, folder):
    folder.mkdir(parents=True)
    _store_settings(release, folder)
    _store_samples(release, folder)
    for name, (link, emulator) in of_release(PATTERNS, release).items():
        _store_signal(folder / "signals", name, link, emulator, f"--prbs 9 --symbols {PATTERN_SYMBOLS}")
    for name, (payload, link, emulator) in PAYLOADS.items() if release != "a26e4e4" else ():
        _store_signal(folder / "signals", name, link, emulator, "--payload -", payload)
        received = _kalep(folder / "signals", f"rx {link} --input {name} --payload-out - --frames-out {name}.jsonl")
        assert received == payload
    for name, flags in of_release(SWEEPS, release).items():
        _kalep(folder / "sweeps", f"sweep {flags} --max-bits {SWEEP_BITS} --output {name}")


if __name__ == "__main__":
    store(sys.argv[1], HERE / "stored" / sys.argv[1])
