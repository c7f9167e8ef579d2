"""The page in real headless Chromium."""

import json
import signal

import numpy as np
import psutil
import pytest

from benchmarks import browser as chromium
from tests.monitor.client import PATHS, PLOTS, page_address, telemetry
from tests.processes import free_port, wait_for
from tests.requirements import require

pytestmark = pytest.mark.slow

MARKUP = '<img src="x" onerror="document.title = 1"><b>bench</b>'
PATIENCE_S = 60


class Page:
    def __init__(self, browser):
        self.browser = browser

    def text(self, selector):
        return self.browser.find_element("css selector", selector).text

    def count(self, selector):
        return len(self.browser.find_elements("css selector", selector))

    def wait_for_state(self, state):
        wait_for(lambda: self.text("#state") == state, PATIENCE_S)

    def chart(self, name, expression):
        return self.browser.execute_script(f"const chart = document.getElementById('{name}'); return {expression}")

    def ber_chart(self, expression):
        return self.chart("history", expression)

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})

    def requested_urls(self):
        events = [json.loads(entry["message"])["message"] for entry in self.browser.get_log("performance")]
        return [event["params"]["request"]["url"] for event in events if event["method"] == "Network.requestWillBeSent"]


@pytest.fixture(scope="module")
def browser():
    require(chromium.is_installed(), "chromium and chromedriver are not installed")
    with chromium.open_page("about:blank", log_network=True) as opened:
        yield opened


@pytest.fixture
def page(browser):
    for log in "browser", "performance":
        browser.get_log(log)  # reading empties it
    yield Page(browser)
    browser.get("about:blank")


@pytest.fixture
def tell(page, kalep, publisher):
    """Opens the page of one receiver. tell(message, until) repeats that telemetry until the condition holds."""
    sender, endpoint = publisher()
    page.browser.get(page_address(kalep("monitor", "--input", endpoint, "--listen=127.0.0.1:0")))
    return lambda message, until: wait_for(lambda: sender.send(message) or until(), PATIENCE_S)


def test_it_follows_a_demo_through_a_stall(page, kalep):
    demo = kalep("demo", "--symbol-rate=1e5", "--snr-db=16", "--name", MARKUP)
    url = page_address(demo)
    page.browser.get(url)
    page.wait_for_state("Live")

    first_ber = wait_for(lambda: page.text("#ber")[0].isdigit() and page.text("#ber"), PATIENCE_S)
    wait_for(lambda: page.text("#ber") != first_ber, PATIENCE_S)
    assert 3e-3 < float(page.text("#ber")) < 2e-2
    assert float(page.text("#snr").removesuffix(" dB")) == pytest.approx(16, abs=1)
    assert float(page.text("#evm").removesuffix("%")) == pytest.approx(100 * 10 ** (-16 / 20), rel=0.1)
    assert page.text("#evm-note") == "against the pattern"
    assert (page.text("#lock"), page.text("#losses")) == ("locked", "0")
    assert [row.split()[0] for row in page.text("#equalizers").splitlines()[1:]] == ["ep", "lmmse", "beam"]
    wait_for(lambda: page.count(".chart:has(.js-line)") == 7, PATIENCE_S)
    assert page.text("#fading") == ""
    assert page.ber_chart("chart.layout.yaxis.type") == "log"
    assert page.ber_chart("chart.data.filter((trace) => trace.fill).length") == 3
    assert page.text("nav") == MARKUP and page.count("img, b") == 0

    (rx,) = [child for child in psutil.Process(demo.popen.pid).children() if "rx" in child.cmdline()]
    rx.suspend()
    try:
        page.wait_for_state("Stale")
        assert "receiver has been silent" in page.text("#notice")
        stale_counts = page.text("#equalizers")
    finally:
        rx.resume()
    page.wait_for_state("Live")
    wait_for(lambda: page.text("#equalizers") != stale_counts, PATIENCE_S)

    requested = page.requested_urls()
    assert url + "static/plotly.min.js" in requested
    assert [each for each in requested if not each.startswith((url, "data:"))] == []
    assert page.browser.get_log("browser") == []
    assert demo.stop() == 0


def test_it_marks_bounds_and_estimates_and_outlives_its_monitor(page, kalep, publisher):
    (clean, here), (blind, there) = publisher(), publisher()
    no_errors = {"errors": 0, "ber": 0, "ber_low": 0, "recent_ber": 0, "recent_ber_low": 0}
    no_reference = {"bits": 0, "errors": 0, "ber": None, "recent_ber": None, "estimated_ber": 3e-4}

    def sent_until(condition):
        def met():
            clean.send(telemetry(no_errors, faults={MARKUP: 1}))
            blind.send(telemetry(no_reference))
            return condition()

        wait_for(met, PATIENCE_S)

    def is_drawn(dash):
        return page.ber_chart(f"chart.data?.some((trace) => trace.line.dash === '{dash}')")

    arguments = "monitor", "--input", f"{here},{there}", "--listen", f"127.0.0.1:{free_port()}"
    monitor = kalep(*arguments)
    page.browser.get(page_address(monitor))
    sent_until(lambda: page.text("#ber") == "0" and "< 2.00e-2" in page.text("#ber-note"))
    assert MARKUP in page.text("#losses-note") and page.count("img, b") == 0
    page.browser.find_element("css selector", "nav button:last-child").click()
    sent_until(lambda: page.text("#ber") == "≈ 3.0e-4 (estimate)" and is_drawn("dash"))
    assert there in page.text("nav [aria-pressed=true]")

    monitor.stop(signal.SIGKILL)
    wait_for(lambda: "monitor has not answered" in page.text("#notice"), PATIENCE_S)
    assert page.text("#state") == "Stale"
    kalep(*arguments)
    sent_until(lambda: page.text("#state") == "Live")


def test_it_shows_the_two_paths_of_an_hf_demo_fading(page, kalep):
    demo = kalep("demo", "--waveform=mil-188-110a", "--channel=hf-poor")
    page.browser.get(page_address(demo))
    wait_for(lambda: page.chart("paths", "chart.data?.[0].z.length >= 60"), PATIENCE_S)
    heat = page.chart("paths", "chart.data[0]")
    levels_db = np.array(heat["z"])
    delays_ms, means_db = heat["dy"] * np.arange(levels_db.shape[1]), levels_db.mean(axis=0)
    first = means_db.argmax()
    second = np.where(abs(delays_ms - delays_ms[first]) > 1, means_db, -np.inf).argmax()
    assert abs(delays_ms[second] - delays_ms[first]) == pytest.approx(2, abs=0.3)
    assert np.ptp(levels_db[:, [first, second]], axis=0).min() > 6
    assert (page.text("#state"), page.text("#lock"), page.count("#paths image")) == ("Live", "locked", 1)
    assert page.browser.get_log("browser") == []
    assert demo.stop() == 0


def test_the_paths_come_and_go_in_the_units_that_are_known(page, tell):
    fading, grid = PLOTS | {"paths": PATHS}, "['x0', 'dx', 'y0', 'dy'].map((key) => chart.data[0][key])"
    tell(telemetry(plots=fading), lambda: "delay, symbols" in page.text("#fading"))
    assert page.chart("paths", grid) == [-480, 240, 6, 0.5]
    tell(telemetry(plots=fading, symbol_rate=2000), lambda: "delay, ms" in page.text("#fading"))
    assert page.chart("paths", grid) == pytest.approx([-0.24, 0.12, 3, 0.25])
    tell(telemetry(plots=PLOTS), lambda: page.text("#fading") == "")


def test_no_errors_look_better_than_seven(page, tell):
    def counts(errors, low, high):
        rates = {"ber": errors / 1e6, "ber_low": low, "ber_high": high}
        return {"bits": 10**6, "errors": errors, **rates, **{f"recent_{key}": rates[key] for key in rates}}

    message = telemetry(equalizers={"ep": counts(0, 0, 3e-5), "lmmse": counts(7, 1e-6, 4e-5)})
    tell(message, lambda: page.ber_chart("chart.data?.length"))
    assert [row.split()[1] for row in page.text("#equalizers").splitlines()[1:]] == ["0", "7.00e-6"]
    levels = page.ber_chart("chart.data.filter((trace) => trace.line.width === 2).map((trace) => trace.y[0])")
    floor = page.ber_chart("chart.layout.yaxis.tickvals[chart.layout.yaxis.ticktext.indexOf('0')]")
    assert levels == [floor, 7e-6] and floor < 7e-6


def test_it_names_the_link_and_what_was_missed(page, tell):
    missed = telemetry({"missed_bits": 9600}, link=MARKUP, missed_frames=4, clipped=0.031)
    tell(missed, lambda: page.text("#link") == MARKUP)
    assert page.count("img, b") == 0
    assert page.text("#losses-note") == "4 frames missed · 9,600 bits missed · 3.1% clipped"
    assert page.text("#equalizers").endswith("9,600")
    tell(telemetry({"missed_bits": 0}, missed_frames=0, clipped=0), lambda: page.text("#link") == "")
    assert page.text("#losses-note").strip() == "" and "missed" not in page.text("#equalizers")


def test_it_shows_the_signals_quality_its_spectrum_and_the_receivers_doubts(page, tell):
    figures = {"evm_percent": 5.012, "evm_peak_percent": 15.5, "mer_db": 26.0, "evm_reference": "decisions"}
    figures |= {"iq_gain_db": 0.5, "iq_skew_deg": -3, "frequency_offset": 0.01, "symbol_rate": 2400, "doubts": [MARKUP]}
    spectrum = {"levels_db": [-60, -20, -58], "first": -0.25, "step": 0.25, "sample_rate": 48_000}
    tell(telemetry({"slips": 2}, spectrum=spectrum, **figures), lambda: page.chart("spectrum", "chart.data?.length"))
    rows = "EVM, rms 5.01%|EVM, peak 15.5%|MER 26.0 dB|I/Q gain +0.50 dB|I/Q skew -3.0°|Carrier error +24.0 Hz"
    assert page.text("#quality").splitlines() == rows.split("|")
    assert (page.text("#evm-note"), page.text("#losses-note")) == ("against the decisions", "slips: 2")
    assert MARKUP in page.text("#doubts") and page.count("img, b") == 0
    assert page.chart("spectrum", "[chart.data[0].x, chart.layout.xaxis.title.text]") == [[-12, 0, 12], "kHz"]
    tell(telemetry(), lambda: page.text("#evm") == "\N{EN DASH}")
    assert page.text("#doubts") == "" and page.browser.get_log("browser") == []


def test_the_page_and_its_charts_follow_the_colour_preference(page, tell):
    message = telemetry(plots=PLOTS | {"paths": PATHS})
    for scheme, card, grid in ("dark", "#171e28", "#2a3442"), ("light", "#ffffff", "#d9dfe7"):
        page.prefer(scheme)
        tell(message, lambda card=card: page.chart("paths", "chart.data?.[0].colorscale[0][1]") == card)
        assert page.chart("taps", "chart.layout.xaxis.gridcolor") == grid
        background = page.chart("fading", "getComputedStyle(chart).backgroundColor")
        assert background == f"rgb{tuple(bytes.fromhex(card[1:]))}"
