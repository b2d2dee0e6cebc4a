"""Headless Chromium, and the live page as its user sees it."""

import json
import os
import re

import pytest

from tests.deploy.parts import tool
from tests.support import get, wait_for

BACKSPACE, TAB, ENTER, ESCAPE, HOME, SELECT_ALL = "\ue003", "\ue004", "\ue007", "\ue00c", "\ue011", "\ue009a\ue000"
# The red, green and blue of each pixel in the heat map's newest column, from the last server to the first.
NEWEST_COLUMN = """
    const canvas = document.getElementById("queues");
    const { data } = canvas.getContext("2d").getImageData(canvas.width - 16, 22, 1, canvas.height - 46);
    return Array.from({ length: data.length / 4 }, (_, row) => [...data.slice(4 * row, 4 * row + 3)]);
"""
# The answer to each POST waits for `release()`, as it would on a slow network.
HOLD_ANSWERS = """
    const send = fetch;
    window.fetch = async (route, request) => {
        if (!request.method) return send(route, request);
        const answer = await send(route, { ...request, signal: null });
        await new Promise((resolve) => (window.release = () => resolve((window.release = null))));
        return answer;
    };
"""


def wait_on_page(condition, what):
    """The page changes twice a second, and each look at it keeps three processes busy."""
    return wait_for(condition, what, every_s=0.25)


def chromium():
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium")
    for flag in (
        *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-dev-shm-usage", "window-size=1100,900"),
        *("disable-background-networking", "disable-component-update", "disable-sync"),
        # Or each page that is opened would start a renderer of its own, and a spare.
        "disable-site-isolation-trials",
        "disable-features=BackForwardCache,RenderDocument,SpareRendererForSitePerProcess",
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        *["no-sandbox"] * (os.geteuid() == 0),
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE", "performance": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver")))


class Page:
    def __init__(self, browser, url, width=1100, scheme="light"):
        self.browser, self.url = browser, url
        browser.get("about:blank")
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        media = {"features": [{"name": "prefers-color-scheme", "value": scheme}]}
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", media)
        for kind in ("browser", "performance"):
            browser.get_log(kind)  # reading empties it
        browser.get(url)
        self.shows("status", "Timing")

    def __getitem__(self, name):
        return self.browser.find_element("id", name)

    def shows(self, name, pattern):
        return wait_on_page(lambda: re.search(pattern, self[name].text), f"{pattern!r} in #{name}")

    def value(self, name):
        return self[name].get_property("value")

    def holds(self, name, value):
        wait_on_page(lambda: self[name].is_displayed() and self.value(name) == value, f"{value!r} in #{name}")

    def hint(self, name):
        return self[name].find_element("xpath", "../small").text

    def type(self, name, text, then=ENTER):
        wait_on_page(self[name].is_displayed, f"the field #{name}")
        self[name].send_keys(SELECT_ALL, text, then)

    def choose(self, value, name="policy"):
        pytest.importorskip("selenium.webdriver.support.select").Select(self[name]).select_by_value(value)

    def begin(self, kind, **fields):
        self.choose(kind, "kind")
        for name, text in fields.items():
            self.type(name, text or BACKSPACE, TAB)
        self["begin"].click()

    def number(self, name):
        return float(self.shows(name, r"\d[\d,.]*")[0].replace(",", ""))

    def backlog(self):
        return self.number("backlog-note")

    def newest_column(self):
        return self.browser.execute_script(NEWEST_COLUMN)

    def dark_queues(self):
        """The share of the heat map's newest column that is dark."""
        column = self.newest_column()
        return sum(green < 110 for _, green, _ in column) / len(column)

    def reaches(self, **settings):
        wait_for(lambda: settings.items() <= json.loads(get(f"{self.url}/state")).items(), settings)

    def script_errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser") if entry["source"] != "network"]
