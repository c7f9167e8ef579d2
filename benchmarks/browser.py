"""Headless Chromium, from the programs on PATH. Nothing is downloaded."""

import contextlib
import os
import shutil
from collections.abc import Iterator

from selenium import webdriver

_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
)


def is_installed() -> bool:
    return bool(shutil.which("chromium") and shutil.which("chromedriver"))


@contextlib.contextmanager
def open_page(url: str, width: int = 1280, height: int = 720, log_network: bool = False) -> Iterator[webdriver.Chrome]:
    """A browser with an empty profile that shows `url`. With `log_network`, get_log("performance") has its requests."""
    if not is_installed():
        raise FileNotFoundError("chromium and chromedriver must be on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = str(shutil.which("chromium"))
    for flag in _FLAGS:
        options.add_argument(flag)
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium does not start as root without it
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"} | ({"performance": "ALL"} if log_network else {}))
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        resize(browser, width, height)
        browser.get(url)
        yield browser


def resize(browser: webdriver.Chrome, width: int, height: int) -> None:
    """Sizes the page itself, since a window cannot be as narrow as a phone."""
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
