"""The page of a run, in a real browser. It opens only files that these tests write."""

import csv

import pytest

import torchsaea as ts
from torchsaea.report import write_report

playwright = pytest.importorskip("playwright.sync_api")

WINDOW = {"width": 1300, "height": 1600}
NAME, OPTION, ERROR = "</script><b>", '=<i>"al",é', "<script>document.title = 'mesh'</script>"
PROBLEM = ts.Problem(
    None,
    variables={NAME: ts.Real(0, 1), "alloy": ts.Choice([OPTION, "ti"])},
    objectives={"mass <b>": "min", "range": "max"},
    require=["stress <= 60"],
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Trials 0 to 10 are the front, 11 is dominated, 12 is infeasible and far off, and 13 failed."""
    with ts.Study(PROBLEM, "random", path=tmp_path_factory.mktemp("runs") / "wing") as study:
        shares = [*(step / 10 for step in range(11)), 0.55, 0.65, 0.75]
        study.enqueue([{NAME: share, "alloy": [OPTION, "ti"][index % 2]} for index, share in enumerate(shares)])
        outputs = [*([1 + step, 10 + 10 * step + 1 / 3, 50] for step in range(11)), [9, 20, 50], [300, 9000, 99]]
        *trials, last = study.ask(14)
        for trial, values in zip(trials, outputs, strict=True):
            study.tell(trial, values)
        study.fail(last, ERROR)
    write_report(study.path)
    return study.path


@pytest.fixture
def page(clean_page):
    yield clean_page
    if clean_page.is_enabled("#clear"):
        clean_page.click("#clear")


def expect_ids(page, ids):
    playwright.expect(page.locator(".designs td:first-child")).to_have_text([str(one) for one in ids], timeout=30_000)


def chosen_dots(page):
    return page.locator("#scatter .trace").last.locator(".point")


def centre(locator):
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def on_axis(page, index, share):
    """The pixel at a share of the way up one of the parallel axes, which are 230 high."""
    x, y = centre(page.locator(".track").nth(index))
    return x, y + 230 * (0.5 - share)


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def test_names_and_errors_stay_text(page):
    assert page.title() == "wing · torchsaea"
    assert page.locator("b, i, tspan[style*=bold]").count() == 0
    assert page.locator("#scatter .xtitle").text_content() == "mass <b> (min)"
    playwright.expect(page.locator("#trend-plots .ytitle").filter(has_text=NAME)).to_have_text(NAME, timeout=30_000)
    assert NAME in page.locator(".axis .name").all_inner_texts()
    assert ERROR in page.inner_text("table.failures")


def test_the_axes_open_on_the_front_and_can_be_changed(page):
    def y_range():
        return page.evaluate("document.getElementById('scatter').layout.yaxis.range")

    assert y_range() == pytest.approx([4.33, 116.33], abs=0.01)
    page.click("#fit-all")
    assert y_range()[1] > 9000
    page.check("#y-log")
    assert y_range() == pytest.approx([0.95, 2.1], abs=0.01)
    page.uncheck("#y-log")


def test_hovering_in_any_view_shows_the_design(page):
    card = playwright.expect(page.locator("#card"))
    card.to_contain_text("Design 5 compromise")
    page.mouse.move(*centre(chosen_dots(page).nth(8)))
    card.to_contain_text(f"Design 8 frontmass <b> (min)9range (max)90.333stress50{NAME}0.8alloy{OPTION}")
    assert centre(page.locator("#ring")) == pytest.approx(centre(chosen_dots(page).nth(8)), abs=1.5)
    assert page.inner_text(".pointed td") == "8"
    page.mouse.move(*on_axis(page, 1, 0.2))
    card.to_contain_text("Design 2 ")
    page.hover(".designs tbody tr:nth-child(4)")
    card.to_contain_text("Design 3 ")


def test_a_dragged_range_filters_every_view_and_the_download(page, folder, tmp_path):
    picture = "document.getElementById('lines').toDataURL()"
    before = page.evaluate(picture)
    drag(page, on_axis(page, 3, 0.25), on_axis(page, 3, 0.85))
    expect_ids(page, range(3, 9))
    drag(page, on_axis(page, 1, 1.03), on_axis(page, 1, 0.55))
    expect_ids(page, [6, 7, 8])
    assert chosen_dots(page).count() == 3 and page.evaluate(picture) != before
    with page.expect_download() as started:
        page.click("#download")
    started.value.save_as(saved := tmp_path / "selection.csv")
    with open(saved, encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert list(rows[0]) == list(ts.load(folder).columns())
    assert [(float(row[NAME]), float(row["range"])) for row in rows] == [
        (k / 10, 10 + 10 * k + 1 / 3) for k in (6, 7, 8)
    ]
    assert [row["alloy"] for row in rows] == [f"'{OPTION}", "ti", f"'{OPTION}"]
    assert ts.Study(PROBLEM, "random").add(saved) == 3
    page.get_by_label(f"Greatest {NAME}").fill("0.7")
    page.keyboard.press("Enter")
    expect_ids(page, [6, 7])
    page.mouse.click(*on_axis(page, 1, 0.1))
    expect_ids(page, range(3, 8))


def test_a_box_on_the_front_filters_too(page):
    (left, bottom), (right, top) = (centre(chosen_dots(page).nth(index)) for index in (2, 4))
    page.click("#scatter [data-title='Box Select']")
    drag(page, (left - 9, bottom + 9), (right + 9, top - 9))
    expect_ids(page, [2, 3, 4])


def test_groups_and_sorting(page):
    page.get_by_label("failed (1)").check()
    page.get_by_label("infeasible (1)").check()
    for ids in ([*range(11), 12, 13], [12, *range(10, -1, -1), 13]):
        page.locator(".designs").get_by_role("button", name="range (max)").click()
        expect_ids(page, ids)
    page.hover(".designs tbody tr")
    assert "Breaks stress <= 60." in page.inner_text("#card")
    page.get_by_label("failed (1)").uncheck()
    page.get_by_label("infeasible (1)").uncheck()
    page.locator(".designs").get_by_role("button", name="id").click()
    expect_ids(page, range(11))


def test_both_bounds_of_a_filter_are_typed_with_the_keyboard_alone(page):
    page.focus("#filter-column")
    for key in ("r", "Tab", "Enter", "3", "0", "Tab", "6", "0", "Tab"):
        page.keyboard.press(key)
    expect_ids(page, [2, 3, 4])
    assert page.evaluate("document.activeElement.ariaLabel") == "Remove the filter on range"
    page.keyboard.press("Enter")
    expect_ids(page, range(11))


def test_two_designs_stand_side_by_side_and_the_slices_follow_the_kept_one(page):
    page.mouse.move(0, 0)
    page.focus("#compare")
    page.keyboard.press("Enter")
    page.focus(".designs tbody tr")
    for key in ("ArrowDown", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    pair = playwright.expect(page.locator(".pair"))
    pair.to_contain_text("□ Design 5 compromise◯ Design 2 front")
    pair.to_contain_text("mass <b>6350% betterrange60.33330.33350% worse")
    playwright.expect(page.locator("#slice-note")).to_contain_text("Through design 2.")
    page.click("#compare")
    page.click(".designs tbody tr:nth-child(6)")
    playwright.expect(page.locator("#design h3")).to_have_text("Design 5 compromise")


def test_the_legend_names_the_symbols_and_log_ticks_are_whole_numbers(page):
    assert "●front○dominated✕infeasible" in page.text_content("#key")
    page.check("#y-log")
    ticks = [float(text) for text in page.locator("#scatter .ytick").all_text_contents()]
    page.uncheck("#y-log")
    assert len(ticks) > 2 and ticks == sorted(ticks) and ticks[-1] >= 100
