import shutil

import pytest

from torchsaea.report import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not on PATH")
def test_the_page_in_a_browser(told, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    rows = [[9, 9], [100, 100], None, [-2, -2], [1e-7, 1e-7], [10, 10]]
    result = told(rows, {"mass </svg>": "min", "range": "max"}, path=tmp_path / "wing")
    address = write_report(tmp_path / "wing").as_uri()
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu", *OFFLINE])
        page, requests, complaints = browser.new_page(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", complaints.append)
        page.on("pageerror", complaints.append)
        page.goto(address)

        def sorted_by(name, column):
            page.get_by_role("button", name=name).click()
            return [float(text) for text in page.locator(f".designs td:nth-child({column})").all_inner_texts()]

        assert sorted_by("range (max)", 3) == [-2, 1e-7, 9, 10, 100]
        assert sorted_by("range (max)", 3) == [100, 10, 9, 1e-7, -2]
        assert sorted_by("<b>", 4) == pytest.approx(sorted(result.X[:, 0]), rel=1e-4)
        assert page.locator("b, i").count() == 0
        assert page.title() == "wing · torchsaea"
        assert "<script>" in page.locator(".failures").inner_text()
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
        assert [url for url in requests if not url.startswith("data:")] == [address]
        assert not complaints
        browser.close()


@pytest.mark.parametrize(
    ("rows", "n_obj", "expected"),
    [
        ([], 2, "No result yet"),
        ([None], 2, "Failed evaluations"),
        ([[1, 2, 3, 4, 5, 1]], 5, "Designs nearest to feasibility"),
        ([[1e200, 0, 0], [0, 1e200, 0]], 2, "Best designs"),
        ([[0, 0]], 1, "Best designs"),
        ([[*range(32), 0]], 32, "Best designs"),
    ],
)
def test_unusual_runs_have_a_page(told, tmp_path, rows, n_obj, expected):
    told(rows, [f"f{index}" for index in range(n_obj)], ["g"], tmp_path / "run")
    assert expected in write_report(tmp_path / "run").read_text(encoding="utf-8")
