"""Both sides of a monitor, as tests play them: its telemetry and its HTTP clients."""

import contextlib
import http.client
import json
import re
from typing import NamedTuple
from urllib.parse import urlsplit

from tests.processes import wait_for

PLOTS = {"taps": [[1, 0.5], [0, 0]], "taps_per_symbol": 1, "before": [[1], [0]], "after": [[1], [0]]}
PATHS = {"db_below": [[0, 30], [3, 20], [9, 10]], "first_delay": 6, "delay_step": 0.5, "symbols_per_row": 240}


class Answer(NamedTuple):
    status: int
    text: str


def fetch(url, **headers):
    parts = urlsplit(url)
    with contextlib.closing(http.client.HTTPConnection(parts.netloc, timeout=20)) as connection:
        connection.request("GET", url.partition(parts.netloc)[2], headers=headers)
        response = connection.getresponse()
        return Answer(response.status, response.read().decode())


def receivers(url):
    return json.loads(fetch(url + "api/status").text)["receivers"]


def page_address(process):
    """What a monitor or a demo logs once the page is served."""
    wait_for(lambda: "http://" in process.log or process.popen.poll() is not None)
    address = re.search(r"http://\S+/", process.log)
    assert address, process.log
    return address[0]


def telemetry(counts=None, **fields):
    """A message from a receiver with one equalizer. `counts` and `fields` replace what it says."""
    rates = {"ber": 0.01, "ber_low": 0.005, "ber_high": 0.02}
    counts = {"bits": 1000, "errors": 10, **rates, **{f"recent_{key}": rates[key] for key in rates}} | (counts or {})
    run = {"version": 1, "name": "rx", "final": False, "seconds": 1.0, "symbols_per_s": 1000.0, "lost_samples": 0}
    return json.dumps({**run, **counts, "equalizers": {"ep": counts}} | fields).encode()
