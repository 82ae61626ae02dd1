"""A real browser for the tests of a run's page. It opens only files that these tests write."""

import shutil

import pytest

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def is_complaint(message):
    """Plotly before 6.6 warns of its own edits."""
    return message.type in ("error", "warning") and "unrecognized GUI edit" not in message.text


@pytest.fixture(scope="module")
def opened(request):
    """The page of the module's `folder`. One page serves all its tests, since Plotly takes seconds to load."""
    playwright = pytest.importorskip("playwright.sync_api")
    if not CHROMIUM:
        pytest.skip("chromium is not on PATH")
    address = (request.getfixturevalue("folder") / "report.html").as_uri()
    requests = []
    complaints = []
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", *OFFLINE])
        page = browser.new_page(viewport={"width": 1300, "height": 1600})
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: is_complaint(message) and complaints.append(message))
        page.on("pageerror", lambda error: complaints.append(error))
        page.goto(address, timeout=120_000)
        page.locator("#progress-plot .scatterlayer").wait_for(state="attached")
        yield page, requests, complaints
        browser.close()


@pytest.fixture
def clean_page(opened, folder):
    """The page, which may neither go to the network nor raise an error."""
    page, requests, complaints = opened
    yield page
    assert {url for url in requests if not url.startswith(("data:", "blob:"))} == {(folder / "report.html").as_uri()}
    assert not complaints
