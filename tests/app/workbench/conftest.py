import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.app.servers import PATIENCE, serving
from tests.app.workbench.driver import Workbench

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="package")
def browser():
    executable = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not executable:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("these tests need Chromium on the PATH")
    expect.set_options(timeout=PATIENCE * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


@pytest.fixture(scope="package")
def server():
    with serving() as client:
        yield client


@pytest.fixture(scope="package")
def tab(browser):
    """Shared, since opening a tab and compiling the chart library cost more than most tests."""
    return Workbench(browser.new_page(permissions=["clipboard-read", "clipboard-write"]))


@pytest.fixture
def bench(tab, server):
    """Every test also checks that the page throws nothing, and asks no other host for anything."""
    tab.reset(str(server.base_url))
    yield tab
    assert tab.errors == []
    assert [url for url in tab.requested if not url.startswith((tab.url, "blob:", "data:"))] == []
