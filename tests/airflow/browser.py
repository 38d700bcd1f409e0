"""Headless Chromium that speaks to nothing but loopback."""

import os
import shutil

from selenium import webdriver
from selenium.webdriver.common.by import By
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


def start_chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)):
        options.add_argument(flag)
    options.add_experimental_option("prefs", dict.fromkeys(OFF, False))
    # Given a driver's path, Selenium neither downloads one nor reports its use.
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def find(browser, selector):
    return WebDriverWait(browser, 120).until(
        lambda _: browser.find_element(By.CSS_SELECTOR, selector)
    )


def open_page(browser, address, password):
    """Log in, and follow the side bar into the frame that holds the page."""
    browser.get(address)
    find(browser, "input[name=username]").send_keys("admin")
    find(browser, "input[name=password]").send_keys(password)
    find(browser, "button[type=submit]").click()
    find(browser, "a[href$='/plugin/benu']").click()
    browser.switch_to.frame(find(browser, "iframe"))
    find(browser, "h1")
