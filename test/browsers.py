"""report.html in a real browser."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api")
    program = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if program is None:
        pytest.skip("no Chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, args=["--disable-gpu", "--disable-quic"])


@contextmanager
def opened(browser, out):
    """The page, which must raise no error, open no dialog and ask for no other file."""
    complaints, address = [], (out / "report.html").as_uri()
    page = browser.new_page(offline=True)
    page.set_default_timeout(300_000)  # On a busy computer the plots can take over the default 30 s.
    page.on(
        "console", lambda message: message.type in ("error", "warning") and complaints.append(message.text)
    )
    page.on("pageerror", lambda error: complaints.append(str(error)))
    page.on("dialog", lambda dialog: (complaints.append(dialog.message), dialog.dismiss()))
    page.on("request", lambda request: request.url == address or complaints.append(request.url))
    page.goto(address)
    page.wait_for_selector("body.drawn")
    yield page
    page.close()
    assert complaints == []
