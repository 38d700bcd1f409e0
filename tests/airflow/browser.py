"""Headless Chromium that speaks to nothing but loopback."""

import contextlib
import os
import shutil

from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.expected_conditions import staleness_of
from selenium.webdriver.support.ui import WebDriverWait

FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--disable-dev-shm-usage"),
    *("--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
    "--window-size=1360,1100",
)
OFF = ("credentials_enable_service", "profile.password_manager_leak_detection", "autofill.enabled")


def is_installed():
    return shutil.which("chromium") and shutil.which("chromedriver")


class Browser(webdriver.Chrome):
    def __init__(self, folder):
        self.downloads = folder / "downloads"
        options = webdriver.ChromeOptions()
        options.binary_location = shutil.which("chromium")
        as_root = ["--no-sandbox"] * (os.geteuid() == 0)
        for flag in (*FLAGS, f"--user-data-dir={folder / 'profile'}", *as_root):
            options.add_argument(flag)
        saving = {"download.default_directory": str(self.downloads)}
        options.add_experimental_option("prefs", dict.fromkeys(OFF, False) | saving)
        # Given a driver's path, Selenium neither downloads one nor reports its use.
        super().__init__(options, webdriver.ChromeService(shutil.which("chromedriver")))

    def wait(self, ready):
        return WebDriverWait(self, 120, poll_frequency=0.1).until(lambda _: ready())

    def find(self, selector):
        return self.wait(lambda: self.find_element(By.CSS_SELECTOR, selector))

    def find_all(self, selector):
        return self.find_elements(By.CSS_SELECTOR, selector)

    def texts(self, selector):
        return [element.text for element in self.find_all(selector)]

    def follow(self, text, *, stays=False):
        link = self.wait(lambda: self.find_element(By.LINK_TEXT, text))
        link.click()
        if not stays:
            self.wait(lambda: staleness_of(link)(self))
            self.wait(lambda: self.execute_script("return document.readyState") == "complete")

    def log_in(self, password):
        self.find("input[name=username]").send_keys("admin")
        self.find("input[name=password]").send_keys(password)
        self.find("button[type=submit]").click()

    def enter_frame(self):
        self.switch_to.frame(self.find("iframe"))
        self.find("h1")

    @contextlib.contextmanager
    def narrowed(self, width):
        """Chromium's window has a least width, which is more than a phone's."""
        size = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        try:
            yield
        finally:
            self.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
