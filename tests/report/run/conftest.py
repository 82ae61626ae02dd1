"""A real browser for the tests of a run's page. It opens only files that these tests write."""

import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def is_complaint(message):
    """Plotly before 6.6 warns of its own edits."""
    return message.type in ("error", "warning") and "unrecognized GUI edit" not in message.text


@pytest.fixture(scope="package")
def tab():
    """One tab serves all the tests, since the browser and Plotly take seconds to load."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not CHROMIUM:
        pytest.skip("chromium is not on PATH")
    requests = []
    complaints = []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", *OFFLINE])
        page = browser.new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: is_complaint(message) and complaints.append(message))
        page.on("pageerror", lambda error: complaints.append(error))
        yield page, requests, complaints
        browser.close()


@pytest.fixture
def clean_page(tab, folder, request):
    """The page of the module's `folder` in its `WINDOW`. It may neither go to the network nor raise an error."""
    page, requests, complaints = tab
    address = (folder / "report.html").as_uri()
    requests.clear()
    complaints.clear()
    if page.viewport_size != request.module.WINDOW:
        page.set_viewport_size(request.module.WINDOW)
    if not page.url.startswith(address):
        page.goto(address, timeout=120_000)
        page.locator("#progress-plot .scatterlayer").wait_for(state="attached")
    yield page
    assert {url for url in requests if not url.startswith(("data:", "blob:"))} <= {address}
    assert not complaints
