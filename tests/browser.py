"""A headless Chromium that opens reports from files, and reads them as a user would."""

import json
import os
import shutil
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


class Report:
    def __init__(self, browser, folder, width=1100):
        self.browser, self.run, self.phone = browser, browser.execute_script, width < 600
        browser.get("about:blank")
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": self.phone}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.execute_cdp_cmd("Emulation.setTouchEmulationEnabled", {"enabled": self.phone})
        self.errors()
        browser.get((folder / "report.html").as_uri())
        self.wait(lambda: "needs" not in self.text("explorer-status"))
        assert self.text("explorer-status") == ""

    def wait(self, condition):
        from selenium.webdriver.support.wait import WebDriverWait

        WebDriverWait(self.browser, 30, 0.05).until(lambda _: condition())

    def errors(self):
        return [entry["message"] for entry in self.browser.get_log("browser")]

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def text(self, name):
        return self.run("return document.getElementById(arguments[0])?.textContent ?? ''", name)

    def traces(self, name):
        script = "return JSON.stringify(document.getElementById(arguments[0]).data)"
        return json.loads(self.run(script, name))

    def slide(self, key):
        before = self.text("when")
        self.find("#time").send_keys(key)
        self.wait(lambda: self.text("when") != before)

    def layer(self, name):
        """The map's x, y and value at each pixel that is not blank."""
        self.find(f"#layers [value={name}]").click()
        image = self.traces("map")[0]
        z = np.array(image["z"], float)
        row, column = np.nonzero(np.isfinite(z))
        return image["x0"] + image["dx"] * column, image["y0"] + image["dy"] * row, z[row, column]

    def press(self, selector):
        """A click or a tap on the middle of something drawn, through whatever lies over it."""
        x, y = self.run(
            "arguments[0].scrollIntoView({block: 'center'});"
            "const box = arguments[0].getBoundingClientRect();"
            "return [box.x + box.width / 2, box.y + box.height / 2]",
            self.find(selector),
        )
        send, at = self.browser.execute_cdp_cmd, {"x": x, "y": y}
        if self.phone:
            send("Input.dispatchTouchEvent", {"type": "touchStart", "touchPoints": [at]})
            send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
            return
        send("Input.dispatchMouseEvent", {"type": "mouseMoved", **at})
        for kind in ("mousePressed", "mouseReleased"):
            send("Input.dispatchMouseEvent", {"type": kind, "button": "left", "clickCount": 1} | at)
