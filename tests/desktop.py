"""A browser, a screen and OpenGL for tests. Without them tests skip, except in CI."""

import os
import shutil
import subprocess
from contextlib import contextmanager

import pytest


def need(present, what):
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"this test needs {what}")


def need_opengl():
    from meshplan.viewer import opengl

    need(opengl._window_class(), "OpenGL (libegl1 and libgl1-mesa-dri)")


@contextmanager
def page_of(path):
    """A page in headless Chromium, which must log no error and ask for nothing but its file."""
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    need(chromium, "chromium")
    flags = ["--host-resolver-rules=MAP * ~NOTFOUND", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-quic", "--enable-unsafe-swiftshader"]
    faults, requests = [], []
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=chromium, args=flags) as browser,
    ):
        page = browser.new_page(viewport={"width": 1100, "height": 800})
        page.set_default_timeout(120_000)
        page.on("console", lambda message: message.type == "error" and faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        yield page
    assert faults == []
    assert [url for url in requests if not url.startswith(("data:", "blob:"))] == [path.as_uri()]


@contextmanager
def screen():
    """The environment of a virtual screen of our own."""
    need(shutil.which("Xvfb") and shutil.which("xdotool"), "Xvfb and xdotool")
    command = [
        "Xvfb",
        "-displayfd",
        "1",
        "-screen",
        "0",
        "1500x1000x24",
        "-nolisten",
        "tcp",
        "-noreset",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            yield os.environ | {"DISPLAY": f":{server.stdout.readline().strip()}"}
        finally:
            server.terminate()
