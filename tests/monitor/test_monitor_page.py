"""The page in real headless Chromium."""

import json
import signal

import psutil
import pytest

from benchmarks import browser as chromium
from tests.monitor.client import page_address, telemetry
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

    def ber_chart(self, expression):
        return self.browser.execute_script(f"const chart = document.getElementById('history'); return {expression}")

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


def test_it_follows_a_demo_through_a_stall(page, kalep):
    demo = kalep("demo", "--symbol-rate=1e5", "--snr-db=16", "--name", MARKUP)
    url = page_address(demo)
    page.browser.get(url)
    page.wait_for_state("Live")

    first_ber = wait_for(lambda: page.text("#ber")[0].isdigit() and page.text("#ber"), PATIENCE_S)
    wait_for(lambda: page.text("#ber") != first_ber, PATIENCE_S)
    assert 3e-3 < float(page.text("#ber")) < 2e-2
    assert float(page.text("#snr").removesuffix(" dB")) == pytest.approx(16, abs=1)
    assert (page.text("#lock"), page.text("#losses")) == ("locked", "0")
    assert [row.split()[0] for row in page.text("#equalizers").splitlines()[1:]] == ["ep", "lmmse", "beam"]
    wait_for(lambda: page.count(".chart:has(.js-line)") == 5, PATIENCE_S)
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
    sent_until(lambda: page.text("#ber") == "< 2.00e-2" and is_drawn("1px,5px"))
    assert MARKUP in page.text("#losses-note") and page.count("img, b") == 0
    page.browser.find_element("css selector", "nav button:last-child").click()
    sent_until(lambda: page.text("#ber") == "≈ 3.0e-4 (estimate)" and is_drawn("dash"))
    assert there in page.text("nav [aria-pressed=true]")

    monitor.stop(signal.SIGKILL)
    wait_for(lambda: "monitor has not answered" in page.text("#notice"), PATIENCE_S)
    assert page.text("#state") == "Stale"
    kalep(*arguments)
    sent_until(lambda: page.text("#state") == "Live")
