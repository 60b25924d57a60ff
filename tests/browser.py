"""Headless Chromium from PATH, and a page that notes its errors and requests."""

import shutil
from contextlib import contextmanager

from playwright.sync_api import sync_playwright

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking"]
MARKUP = '</script><img src=x onerror="window.ran=1"><b>bold</b> &amp;'


@contextmanager
def visiting(url, width=1280, height=900):
    """On leaving, it checks that there was no error, and no request to anywhere else."""
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "these tests need Chromium: apt-get install chromium"
    errors, outside = [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": height})
        page.on("console", lambda line: line.type == "error" and errors.append(line.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda sent: sent.url.startswith(url) or outside.append(sent.url))
        page.goto(url)
        page.wait_for_selector("body[data-drawn] .plot .scatterlayer .trace", state="attached")
        yield page
        assert (errors, outside) == ([], [])
        assert page.evaluate("window.ran") is None
        assert page.locator("img, b").count() == 0
        browser.close()
