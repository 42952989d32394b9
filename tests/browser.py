"""A headless browser that opens reports from files, and reads them as a user would."""

import base64
import json
import os
import shutil
import time
from contextlib import contextmanager

import numpy as np
from helpers import require

FLAGS = [
    "--headless=new",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-first-run",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
TAB, ENTER, SHIFT, END = "\ue004", "\ue007", "\ue008", "\ue010"
LEFT, UP, RIGHT, DOWN = "\ue012", "\ue013", "\ue014", "\ue015"


@contextmanager
def chromium():
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    require(program and driver, "Chromium and its driver are not installed")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = program
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@contextmanager
def firefox():
    program = shutil.which("firefox-esr") or shutil.which("firefox")
    driver = shutil.which("geckodriver")
    require(program and driver, "Firefox and geckodriver are not installed")
    from selenium import webdriver

    options = webdriver.FirefoxOptions()
    options.binary_location, options.enable_bidi = os.path.realpath(program), True
    options.add_argument("-headless")
    options.set_preference("network.dns.disabled", True)
    options.set_preference("dom.w3c_touch_events.enabled", 1)
    with webdriver.Firefox(options, webdriver.FirefoxService(driver)) as browser:
        yield browser


class Report:
    """Under 600 pixels of width it is a phone, and is touched rather than clicked."""

    def __init__(self, browser, folder, width=1100, height=900, link=""):
        self.browser, self.run, self.phone = browser, browser.execute_script, width < 600
        browser.get("about:blank")
        screen = {"width": width, "height": height}
        if browser.name == "firefox":
            browser.browsing_context.set_viewport(browser.current_window_handle, screen)
        else:
            screen |= {"deviceScaleFactor": 1, "mobile": self.phone}
            browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
            browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": self.phone})
        self.errors()
        browser.get((folder / "report.html").as_uri() + link)
        self.wait(lambda: "needs" not in self.text("explorer-status"))
        assert self.text("explorer-status") == ""
        self.run("window.faults = []; addEventListener('error', e => faults.push(e.message))")

    def wait(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.browser, 30, 0.05).until(lambda _: condition())

    def settle(self):
        """The page draws what has changed in its next frame."""
        twice = "requestAnimationFrame(() => requestAnimationFrame(done))"
        self.run(f"return new Promise(done => {twice})")

    def errors(self):
        if self.browser.name == "firefox":
            return self.run("return window.faults ?? []")
        return [entry["message"] for entry in self.browser.get_log("browser")]

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, name):
        return self.run("return document.getElementById(arguments[0])?.textContent ?? ''", name)

    def traces(self, name):
        script = "return JSON.stringify(document.getElementById(arguments[0]).data)"
        return json.loads(self.run(script, name))

    def ranges(self):
        """The map's (x, y) by (low, high)."""
        script = "const {xaxis, yaxis} = document.getElementById('map').layout;"
        return np.array(self.run(script + "return [xaxis.range, yaxis.range]"))

    def slide(self, key):
        before = self.text("when")
        self.find("#time").send_keys(key)
        self.wait(lambda: self.text("when") != before)

    def layer(self, name):
        """The map's x, y and value at each pixel that is not blank."""
        self.find(f"#layers [value={name}]").click()
        self.settle()
        image = self.traces("map")[0]
        z = np.array(image["z"], float)
        row, column = np.nonzero(np.isfinite(z))
        return image["x0"] + image["dx"] * column, image["y0"] + image["dy"] * row, z[row, column]

    def box(self, selector, scroll=False):
        """Its left, top, right and bottom in the window."""
        script = "arguments[0].scrollIntoView({block: 'center'});" * scroll
        script += "const b = arguments[0].getBoundingClientRect();"
        script += "return [b.left, b.top, b.right, b.bottom]"
        return np.array(self.run(script, self.find(selector)))

    def middle(self, selector):
        return self.box(selector, scroll=True).reshape(2, 2).mean(axis=0)

    def press(self, selector):
        """A click or a tap on the middle of something drawn, through whatever lies over it."""
        self.stroke([self.middle(selector)])

    def stroke(self, *paths, down=True):
        """The mouse, or a finger for each path, goes along those points of the window."""
        kind, devices = "touch" if self.phone else "mouse", []
        for number, path in enumerate(paths):
            moves = [{"type": "pointerMove", "x": round(x), "y": round(y)} for x, y in path]
            ends = [[{"type": t, "button": 0}] * down for t in ("pointerDown", "pointerUp")]
            device = {
                "type": "pointer",
                "id": f"{kind}{number}",
                "parameters": {"pointerType": kind},
            }
            devices.append(device | {"actions": [moves[0], *ends[0], *moves[1:], *ends[1]]})
        self.browser.execute("actions", {"actions": devices})
        time.sleep(0.1)  # A tap's click comes after it.
        self.settle()

    def type(self, keys):
        """Into whatever has the focus."""
        actions = [{"type": kind, "value": key} for key in keys for kind in ("keyDown", "keyUp")]
        self.browser.execute(
            "actions", {"actions": [{"type": "key", "id": "k", "actions": actions}]}
        )
        self.settle()

    def tab_to(self, name):
        for _ in range(80):
            if self.run("return document.activeElement.id") == name:
                return
            self.type(TAB)
        raise AssertionError(f"Tab never reaches {name}")

    def print(self, path):
        """On A4."""
        from selenium.webdriver.common.print_page_options import PrintOptions

        options = PrintOptions()
        options.page_width, options.page_height, options.shrink_to_fit = 21.0, 29.7, False
        path.write_bytes(base64.b64decode(self.browser.print_page(options)))
