"""Run the amplifier example, and save the top of its page as docs/amplifier-page.png. It needs ngspice and chromium."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import torchsaea as ts
from torchsaea.study.problem_file import read_config

DOCS = Path(__file__).resolve().parents[2] / "docs"
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
WIDTH = 1280

if __name__ == "__main__":
    config = read_config(DOCS / "examples" / "amplifier" / "amplifier.toml")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as driver:
        folder = Path(scratch, "amplifier")
        ts.minimize(config.simulated_problem(), **config.run.model_dump(exclude_none=True), path=folder)
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-gpu", *OFFLINE])
        page = browser.new_page(viewport={"width": WIDTH, "height": 1400})
        page.goto(ts.report.write_report(folder).as_uri())
        box = page.locator("#parallel").bounding_box()
        assert box
        clip = {"x": 0, "y": 0, "width": WIDTH, "height": box["y"] + box["height"] + 4}
        page.screenshot(path=DOCS / "amplifier-page.png", clip=clip)  # type: ignore[arg-type]
        browser.close()
