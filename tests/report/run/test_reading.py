"""Choosing a design on a run's page: by keyboard, on a phone, with many variables and with long names."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import torchsaea as ts
from torchsaea.report import write_report
from torchsaea.report.folder import report_of, write

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
# The machine may be busy.
expect.set_options(timeout=60_000)

ALLOYS = [
    "Aluminium alloy 7075, solution treated and aged, from <b>Leeds</b>",
    "Aluminium alloy 7075, solution treated and aged, from Turin",
    "Aluminium alloy 6061, as extruded",
    "Titanium_Ti6Al4V_grade_5_annealed_and_shot_peened_bar",
    "Steel",
]
FINISHES = ["raw", "oil", "wax", "tin", "zinc"]
NUMBERS = [f"x{index}" for index in range(1, 11)]
VARIABLES = {name: ts.Real(0, 1) for name in NUMBERS} | {
    "alloy": ts.Choice(ALLOYS),
    "finish": ts.Choice(FINISHES),
    "bolt": ts.Choice([4, 5, 6, 8], ordered=True),
}
PROBLEM = ts.Problem(None, variables=VARIABLES, objectives={"mass": "min", "range": "max"}, require=["stress <= 60"])
# Nothing requires the last output, and a table has a column of its own by that name.
OUTPUTS = ["mass", "range", "stress", "status_"]
WINDOW = {"width": 1280, "height": 800}
SCREENS = [{"width": 390, "height": 844}, {"width": 820, "height": 1100}, WINDOW]
# Plotly takes seconds to draw the plots further down, or to fit them to a new width.
HIDE_CHARTS = """{
    const sheet = new CSSStyleSheet();
    sheet.replaceSync(".charts, #progress-plot { display: none }");
    document.adoptedStyleSheets = [sheet];
}"""


def design(step):
    numbers = np.random.default_rng(step).random(len(NUMBERS)).round(3).tolist()
    options = {"alloy": ALLOYS[step % 5], "finish": FINISHES[step % 4], "bolt": [4, 5, 6, 8][step % 4]}
    return dict(zip(NUMBERS, numbers, strict=True)) | {"x1": step / 20} | options


def outputs(step, stress=50):
    return {"mass": 1 + step, "range": 10 + 10 * step + 1 / 3, "stress": stress - step / 10, "status": step**2}


def evaluate(study, params, values):
    study.enqueue(params)
    study.tell(study.ask(1)[0], values)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Rows 0 and 1 are imported, and row 2 repeats row 0. With trials 0 to 9 they are the front, by rising mass.

    Trial 10 is trial 3 with other options, trial 11 is infeasible, and trial 12 repeats trial 0.
    """
    with ts.Study(PROBLEM, "random", path=tmp_path_factory.mktemp("runs") / "bracket") as study:
        earlier = [design(0) | outputs(0), design(1) | outputs(1), design(0) | outputs(0) | {"mass": 2}]
        study.add(pd.DataFrame(earlier).drop(columns="status"))
        for step in range(2, 12):
            evaluate(study, design(step), outputs(step))
        evaluate(study, design(5) | {"alloy": ALLOYS[1], "bolt": 8}, outputs(5) | {"mass": 6.5})
        evaluate(study, design(13), outputs(13, stress=99))
        evaluate(study, design(2), outputs(2) | {"status": 5})
    write_report(study.path)
    return study.path


@pytest.fixture
def page(clean_page):
    clean_page.evaluate(HIDE_CHARTS)
    yield clean_page
    # Clicks made by a script cost less than those of a mouse.
    clean_page.evaluate("""() => {
        if (document.querySelector(".pair")) document.getElementById("compare").click();
        document.getElementById("clear")?.click();
        for (const box of document.querySelectorAll("#groups :checked:not([value=front])")) box.click();
    }""")


def show_charts(page):
    """Before it is printed, a page draws the plots that are off the screen."""
    page.evaluate("document.adoptedStyleSheets = []; dispatchEvent(new Event('beforeprint'))")


def row(page, name):
    return page.locator(f".designs tbody tr:has(td:first-child:text-is('{name}'))")


def expect_ids(page, ids):
    expect(page.locator(".designs td:first-child")).to_have_text([str(one) for one in ids])


def expect_card(page, name):
    expect(page.locator("#design h3")).to_contain_text(f"{name} ")


def add_filter(page, name):
    page.select_option("#filter-column", name)
    page.click("#add-filter")


def is_in_window(locator):
    return locator.evaluate("""node => {
        const { top, bottom, left } = node.getBoundingClientRect();
        return top >= -1 && bottom <= innerHeight + 1 && left >= 0;
    }""")


def test_every_output_and_variable_has_a_slice_with_whole_labels(page):
    assert page.locator("#slice-output option").all_inner_texts() == OUTPUTS
    show_charts(page)
    panels = page.locator("#slice-plots > div")
    texts = {}
    for count in (12, 1):
        if count == 1:
            page.click("#slice-later")
        expect(panels.locator(".xtitle")).to_have_count(count)
        for panel in panels.evaluate_all("""panels => panels.map((panel) => {
            const texts = (selector) => [...panel.querySelectorAll(selector)].map((node) => node.textContent);
            return { titles: texts(".xtitle, .ytitle"), ticks: texts(".xtick"), notes: texts(".annotation-text") };
        })"""):
            (name,) = set(panel["titles"]) - {"mass"}
            texts[name] = panel["notes"] or panel["ticks"]
    assert texts.keys() == VARIABLES.keys()
    assert texts["finish"] == FINISHES and texts["alloy"] == ALLOYS

    page.select_option("#slice-output", "status_")
    expect(panels.locator(".infolayer")).to_contain_text("status_")


def test_the_card_is_two_keys_from_a_kept_row_and_copies_that_design(page, folder):
    page.context.grant_permissions(["clipboard-read", "clipboard-write"])
    row(page, "row 0").focus()
    for key in [*["ArrowDown"] * 4, "Enter", "ArrowDown"]:
        page.keyboard.press(key)
    expect_card(page, "Design 3")
    for _ in range(2):
        page.keyboard.press("Shift+Tab")
        expect_card(page, "Design 2")
    page.keyboard.press("Enter")
    expect(page.locator("#copy")).to_have_text("Copied")
    copied = json.loads(page.evaluate("navigator.clipboard.readText()"))
    values = dict(zip(OUTPUTS, outputs(4).values(), strict=True))
    assert copied == {"id": 2, "row": 5, "params": design(4), "values": values}
    assert ts.load(folder).design(5).params == copied["params"]


def test_long_options_are_told_apart_on_every_axis(page):
    page.select_option("#x-column", "alloy")
    page.select_option("#colour-column", "alloy")
    for selector in ("#scatter .xtick", "#scatter .cbaxis text", ".axis[data-name=alloy] .option"):
        expect(page.locator(selector)).to_have_count(5)
        labels = page.locator(selector).all_text_contents()
        assert len(set(labels)) == 5 and "Turin" in labels[1] and labels[4] == "Steel"
    assert page.locator("b, tspan[style*=bold]").count() == 0
    page.select_option("#x-column", "mass")


def test_a_typed_bound_and_the_click_after_it_both_count(page):
    add_filter(page, "mass")
    page.keyboard.type("8.5")
    row(page, 7).click()
    page.mouse.move(0, 0)
    expect_ids(page, [6, 7, 8, 9])
    expect_card(page, "Design 7")


def test_a_kept_design_that_is_not_selected_and_an_infeasible_row_are_marked(page):
    row(page, 1).click()
    assert page.locator("#card .warning").count() == 0 and page.inner_text("#table-title") == "Best designs"
    add_filter(page, "mass")
    page.keyboard.type("9")
    expect(page.locator("#card .warning")).to_have_text("Not selected: it is outside your filter on mass.")

    page.get_by_label("infeasible (1)").check()
    assert page.locator(".designs .tag").all_inner_texts() == [*["front"] * 4, "infeasible"]
    assert page.inner_text("#table-title") == "Selected designs"
    row(page, 11).click()
    page.get_by_label("infeasible (1)").uncheck()
    expect(page.locator("#card .warning")).to_have_text("Not selected: “infeasible” is not ticked.")


def test_imported_rows_have_their_numbers_and_a_mean_says_so(page):
    row(page, "row 1").click()
    expect_card(page, "Imported row 1")
    assert "mean" not in page.inner_text("#card") + row(page, "row 1").inner_text()
    row(page, "row 0").click()
    expect_card(page, "Imported row 0")
    assert "means of 2 measurements" in page.inner_text("#card") and "mean of 2" in row(page, "row 0").inner_text()
    assert page.locator("#card dd").all_inner_texts()[:3] == ["1.5", "10.333", "50"]
    row(page, 0).click()
    assert page.locator("#card dd").all_inner_texts()[:4] == ["3", "30.333", "49.8", "4.5"]


def test_an_unordered_choice_is_filtered_by_a_set_and_an_ordered_one_by_a_range_that_holds_an_option(page):
    add_filter(page, "alloy")
    page.get_by_role("button", name="None").click()
    page.get_by_label(ALLOYS[0]).check()
    page.get_by_label("Steel").check()
    expect_ids(page, ["row 0", 2, 3, 7, 8])
    assert page.locator(".brush").count() == 2

    add_filter(page, "bolt")
    page.get_by_label("Greatest bolt").select_option("4")
    page.get_by_label("Least bolt").select_option("5")
    expect_ids(page, [3, 7])
    assert page.get_by_label("Greatest bolt").input_value() == "5"


def test_a_comparison_marks_the_options_that_differ(page):
    page.get_by_label("dominated (1)").check()
    row(page, 3).click()
    page.click("#compare")
    row(page, 10).click()
    lines = page.locator(".pair tbody + tbody tr").evaluate_all(
        "lines => lines.map((line) => [line.cells[0].textContent, line.cells[3].textContent])"
    )
    assert {name: change for name, change in lines if change} == {"alloy": "differs", "bolt": "differs"}


def test_a_swipe_over_a_plot_scrolls_and_a_tap_keeps_a_design(page):
    def middle_of(locator):
        locator.evaluate("node => node.scrollIntoView({ block: 'center' })")
        box = locator.bounding_box()
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def touch(kind, *points):
        device.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y} for x, y in points]})

    show_charts(page)
    device = page.context.new_cdp_session(page)
    device.send("Emulation.setTouchEmulationEnabled", {"enabled": True})
    touch("touchStart", middle_of(page.locator("#scatter .trace").last.locator(".point").nth(6)))
    touch("touchEnd")
    expect_card(page, "Design 4")

    ranges = "[...document.querySelectorAll('#scatter, #trend-plots > div')].map((plot) => plot.layout.yaxis.range)"
    before = page.evaluate(ranges)
    for selector in ("#scatter", ".track", "#trend-plots > div"):
        x, y = middle_of(page.locator(selector).first)
        start = page.evaluate("scrollY")
        touch("touchStart", (x, y))
        for step in (30, 60):
            touch("touchMove", (x, y - step))
        page.wait_for_function("start => scrollY > start + 20", arg=start)
        touch("touchEnd")
    device.send("Emulation.setTouchEmulationEnabled", {"enabled": False})
    assert page.evaluate(ranges) == before and page.is_disabled("#clear")


@pytest.mark.parametrize("screen", SCREENS, ids=lambda screen: str(screen["width"]))
def test_a_clicked_row_and_every_value_of_its_card_are_in_view(page, screen):
    def assert_readable(selector, count):
        cells = page.locator(selector).evaluate_all("""cells => cells.map((cell) => {
            const box = cell.getBoundingClientRect();
            const frame = document.getElementById("design").getBoundingClientRect();
            const lines = Math.round(box.height / parseFloat(getComputedStyle(cell).lineHeight));
            const isInside = box.bottom <= frame.bottom + 1 && box.right <= frame.right + 1;
            const before = cell.previousElementSibling?.getBoundingClientRect();
            const shares = (start, end) => Math.min(before[end], box[end]) - Math.max(before[start], box[start]) > 1;
            const overlaps = Boolean(before) && shares("left", "right") && shares("top", "bottom");
            return { isInside, overlaps, lines, length: cell.textContent.length };
        })""")
        assert len(cells) == count and all(cell["isInside"] and not cell["overlaps"] for cell in cells)
        assert all(cell["lines"] <= 1 + cell["length"] / 10 for cell in cells)
        assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]

    page.set_viewport_size(screen)
    count = len(VARIABLES) + len(OUTPUTS)
    row(page, 8).locator("td").first.click()
    expect_card(page, "Design 8")
    assert is_in_window(row(page, 8)) and is_in_window(page.locator("#card"))
    assert_readable("#card dt, #card dd", 2 * count)
    page.click("#compare")
    row(page, 6).locator("td").first.click()
    assert_readable(".pair tbody :is(th, td)", 4 * count)


def test_plots_do_not_widen_the_page_while_they_adapt_to_a_narrower_window(page):
    show_charts(page)
    page.wait_for_function("() => document.querySelector('#scatter svg').clientWidth > 800")
    # The width is read during the event, when Plotly has not yet redrawn anything.
    page.evaluate("""addEventListener("resize", () => {
        window.widthAtResize = document.documentElement.scrollWidth;
    }, { once: true })""")
    page.set_viewport_size(SCREENS[0])
    assert page.wait_for_function("() => window.widthAtResize").json_value() <= SCREENS[0]["width"]


def test_the_choices_outlast_a_reload_by_the_reader_and_one_by_a_watched_page(page, folder, tmp_path):
    def expect_choices():
        expect_ids(page, [2, 3, 5, 6, 7, 8, 13])
        expect(page.locator(".pair thead")).to_contain_text("□ Design 2 front◯ Design 8 front")

    add_filter(page, "alloy")
    page.get_by_label(ALLOYS[1]).uncheck()
    add_filter(page, "mass")
    page.get_by_label("Least mass").fill("4.5")
    row(page, 2).click()
    page.click("#compare")
    row(page, 8).click()
    # A link within the page makes a new entry in the browser's history.
    page.click("nav a[href='#record']")
    page.mouse.move(0, 0)

    grown = shutil.copytree(folder, tmp_path / "grown")
    with ts.Study(PROBLEM, "random", path=grown) as study:
        evaluate(study, design(14), outputs(14))
    shared = folder / "report.html"
    original = shared.read_bytes()
    # The page is kept from reloading itself until the test asks it to.
    page.add_init_script(f"""if (location.hash === "#record") {{
        addEventListener("load", () => (document.getElementById("refresh").checked = false));
        {HIDE_CHARTS}
    }}""")
    try:
        shutil.copy(write(report_of(grown, {}), grown, refresh=1), shared)
        page.reload(timeout=120_000)
        expect_choices()
        with page.expect_event("load", timeout=120_000):
            page.locator("#refresh").evaluate("box => box.click()")
        expect_choices()
    finally:
        shared.write_bytes(original)
        page.evaluate("sessionStorage.clear()")
        page.goto("about:blank")
