"""Headless Chromium, kept off the network. Import the fixture `browser`, and open pages with `tab`."""

import asyncio
import contextlib
import os
import shutil
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-gpu",
    "--disable-quic",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--no-first-run",
    "--no-proxy-server",
]


class Chromium:
    """One for the whole run, however many modules import the fixture."""

    def __init__(self, path):
        self._playwright = sync_playwright().start()
        self._loop = asyncio.get_running_loop()
        self.browser = self._playwright.chromium.launch(executable_path=path, args=FLAGS)

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_setup(self, item):
        """Playwright leaves its event loop marked as running, which misleads Prefect and Dask."""
        asyncio._set_running_loop(self._loop if "browser" in item.fixturenames else None)

    def pytest_unconfigure(self):
        asyncio._set_running_loop(self._loop)
        self.browser.close()
        self._playwright.stop()


@pytest.fixture(scope="session")
def browser(pytestconfig):
    path = shutil.which("chromium")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on the PATH")
    plugins = pytestconfig.pluginmanager
    if not plugins.has_plugin("chromium"):
        plugins.register(Chromium(path), "chromium")
    return plugins.get_plugin("chromium").browser


@contextlib.contextmanager
def tab(browser, **options):
    """A page that must run without a script error, and ask only for files and for 127.0.0.1."""
    faults = []

    def guard(route):
        address = urlsplit(route.request.url)
        if address.scheme == "file" or address.hostname == "127.0.0.1":
            route.continue_()
        else:
            faults.append(f"request to {route.request.url}")
            route.abort()

    def listen(message):
        if "Content Security Policy" in message.text:
            faults.append(message.text)

    with browser.new_context(**options) as context:
        context.route("**/*", guard)
        page = context.new_page()
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", listen)
        yield page
    assert faults == []
