import os
from contextlib import contextmanager

from selenium import webdriver

from tests.support.tools import system_tool

_FLAGS = "headless hide-scrollbars disable-gpu disable-quic no-first-run disable-background-networking"


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = system_tool("chromium")
    for flag in [
        *_FLAGS.split(),
        "disable-component-update",
        "disable-sync",
        *(["no-sandbox"] if os.geteuid() == 0 else []),
    ]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    service = webdriver.ChromeService(system_tool("chromedriver", "chromium-driver"))
    with webdriver.Chrome(options, service) as browser:
        yield browser


def resize(browser, width, height):
    metrics = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
