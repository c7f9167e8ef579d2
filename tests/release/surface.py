"""What a kalep offers its users, observed from outside. `RELEASE.json` is this script's output under that release:

python -P tests/release/surface.py RELEASE > tests/release/RELEASE.json
"""

import inspect
import json
import re
import subprocess
import sys
import tempfile
import time
import urllib.request
from pathlib import Path

import numpy as np

import kalep
from kalep import cli

KALEP = [sys.executable, "-P", "-m", "kalep"]
ROUTES = ["", "api/status", "api/status?charts=0", "metrics", "health", "static/plotly.min.js"]
PROFILES = {
    "defaults": "",
    "coded": """modulation = "qam16"\ncode = "ccsds"\nblock_bits = 300\ninterleaver_seed = 5
        prbs = 15\nchannel = 'iir-0.9'""",
    "a carrier that is the receiver's alone": """version = 1
        symbol_rate = 2400\nsample_rate = 9600\ncarrier_hz = 1800\npreamble = "+++-++--+-+----"\nframe_data = 100
        probe = 4\nprobe_every = 30\nburst_gap = 9\nmodulation = "pam4"\nebn0_db = 9\nrolloff = 0.2
        [transmitter]\ngain_db = -3""",
    "impaired": """modulation = "qpsk"\ncode = "k7"\npreamble = 64\nframe_data = 200\nsamples_per_symbol = 2
        [emulator]\ntaps = "1,0,0.5j"\nfading = "watterson"\ndoppler_spread = 1e-3\nseed = 3\nsnr_db = 20
        delay_symbols = 3.3\nclock_offset_ppm = 200\nfrequency_offset = 0.01\nphase_deg = 40\ngain_db = 2""",
}
LATER_PROFILES = {  # which a26e4e4 could not read
    "passband": """version = 2\nsymbol_rate = 2400\nsample_rate = "48k"\ncarrier_hz = 1800\nmodulation = "psk8"
        layout = "20*. +++-++--+-+ 20*."\nscrambler = "0243"\nsnr_bandwidth_hz = 3000\npath_delays_s = [0, 1e-3]""",
    "own points": """modulation = [1, "1j", "-1j", -1]\nrotation_deg = [0, 45]\ncode = "k7"\npuncture = "3/4"
        block_bits = 294\ninterleaver = 'block:8,50'""",
    "continuous": """code = "k7"\ncode_tail = false\nrepeat = 2\ninterleaver = "convolutional:4,3"
        preamble = "0x1ACFFC1D"\npreamble_once = true\nframe_data = 96\nprobe = 8\nprobe_every = 32""",
    "differential": 'modulation = "qpsk"\ndifferential = true',
    "interference": """modulation = "qpsk"\nsamples_per_symbol = 2\nphase_noise_deg = 0.3\nfrequency_drift = 1e-6
        dc_db = -20\ntones = [0.1, -0.3]\ntone_db = -6\npulse_every = 300\npulse_symbols = 4\npulse_db = 15""",
    "mil-188-110a": 'waveform = "mil-188-110a"\nbit_rate = 600\nchannel = "hf-poor"',
    "hfdl": 'waveform = "hfdl"\nchannel = "hf-moderate"',
}


def run(*arguments):
    return subprocess.run([*KALEP, *map(str, arguments)], capture_output=True, text=True, check=True).stdout


def flags():
    commands = cli._group.commands.items()
    return {
        name: [flag for each in command.params for flag in each.opts + each.secondary_opts]
        for name, command in commands
    }


def python_names():
    def parameters(function):
        return [
            [each.name, each.kind.name, repr(each.default)] for each in inspect.signature(function).parameters.values()
        ]

    names = {}
    for name in kalep.__all__:
        thing = getattr(kalep, name)
        names[name] = parameters(thing)
        members = [*dir(thing), *getattr(thing, "__dataclass_fields__", ())] if inspect.isclass(thing) else []
        for member in (member for member in members if member[0] != "_"):
            value = getattr(thing, member, None)
            names[f"{name}.{member}"] = parameters(value) if callable(value) else []
    return names


def samples(text):
    """Of tx and of channel: how many, of what type, and a few projections, which any changed sample moves."""
    with tempfile.TemporaryDirectory() as folder:
        profile, sent, received = (Path(folder, name) for name in ("link.toml", "sent.npy", "received.npy"))
        profile.write_text(text)
        run("tx", "--profile", profile, "--symbols", 1000, "--output", sent)
        run("channel", "--profile", profile, "--input", sent, "--output", received)
        arrays = np.load(sent), np.load(received)
    projections = [
        np.cos(np.outer([1, 2, 3], np.arange(len(each)) ** 2.0)) @ each.view("f4")[: len(each)] for each in arrays
    ]
    totals = [[np.abs(each).sum(dtype=float)] for each in arrays]
    return [
        [len(each), str(each.dtype), [*few, *total]]
        for each, few, total in zip(arrays, projections, totals, strict=True)
    ]


def keys_in(value, prefix=""):
    if isinstance(value, list):
        return keys_in(value[0], prefix) if value else []
    items = value.items() if isinstance(value, dict) else ()
    return [name for key, inner in items for name in [prefix + key, *keys_in(inner, f"{prefix}{key}.")]]


def last_keys(printed):
    return {name: keys_in(json.loads(text.splitlines()[-1])) for name, text in printed.items()}


def reports():
    link = "--json", "--code", "k7", "--block-bits", 500
    with tempfile.TemporaryDirectory() as folder:
        sent, received = Path(folder, "a.f32"), Path(folder, "b.f32")
        printed = {
            "tx": run("tx", *link, "--symbols", 5000, "--output", sent),
            "channel": run("channel", *link, "--input", sent, "--output", received),
            "rx": run("rx", *link, "--input", received),
            "coded sweep": run("sweep", *link, "--max-bits", 1000),
            "sweep": run("sweep", "--json", "--max-bits", 1000),
        }
    return last_keys(printed)


def later_reports():
    """Those that a26e4e4 did not have."""
    link = "--json", "--preamble", 128, "--modulation", "qpsk", "--samples-per-symbol", 4
    with tempfile.TemporaryDirectory() as folder:
        payload, sent, received, records = (Path(folder, name) for name in ("text", "a.npy", "b.npy", "frames"))
        payload.write_bytes(bytes(3000))
        printed = {"tx of a payload": run("tx", *link, "--payload", payload, "--output", sent)}
        run("channel", *link, "--channel", "awgn", "--input", sent, "--output", received)
        outputs = "--payload-out", payload, "--frames-out", records
        printed["rx of a payload"] = run("rx", *link, "--input", received, *outputs)
        printed["frame record"] = records.read_text()
        printed["inspect"] = json.dumps(json.loads(run("inspect", "--json", "--sample-rate", 9600, received)))
        printed["framed sweep"] = run("sweep", *link, "--channel", "awgn", "--max-bits", 1000)
    return last_keys(printed)


def routes():
    """Each route's content type, and its JSON keys or metric names."""
    command = [*KALEP, "demo", "--code=k7", "--algorithm=ep", "--symbol-rate=1e5"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as demo:
        try:
            url = next(found[0] for line in demo.stderr if (found := re.search(r"http://\S+/", line)))
            deadline = time.monotonic() + 120
            while b'"reference":"PRBS' not in urllib.request.urlopen(url + "api/status").read():
                assert time.monotonic() < deadline
                time.sleep(0.1)
            answers = {route: urllib.request.urlopen(url + route) for route in ROUTES}
            bodies = {route: answer.read().decode() for route, answer in answers.items()}
        finally:
            demo.terminate()
    inside = {route: keys_in(json.loads(bodies[route])) for route in ROUTES[1:3]}
    inside["metrics"] = re.findall(r"^# TYPE (\w+ \w+)", bodies["metrics"], re.MULTILINE)
    return {route: [answer.headers.get_content_type(), *inside.get(route, [])] for route, answer in answers.items()}


if __name__ == "__main__":
    is_later = sys.argv[1] != "a26e4e4"
    sent = {name: samples(text) for name, text in (PROFILES | LATER_PROFILES if is_later else PROFILES).items()}
    surface = {"flags": flags(), "python": python_names(), "samples": sent, "reports": reports(), "routes": routes()}
    surface["reports"] |= later_reports() if is_later else {}
    parts = (
        f'"{part}": {{\n'
        + ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in surface.items()
    )
    print("{\n" + ",\n".join(parts) + "\n}")
