import shutil

import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import xlexis
from xlexis import misreporting
from xlexis.report import render

from support import unavailable

MARKUP, FORMULA = "</script><b>$x$ & {{ 1 }}", "=1+1"
STATES = ["AL", "CA", "HI", "NY", "TX", MARKUP, FORMULA]


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    levels = dict(zip(STATES, (0.07, 0.06, 0.04, 0.06, 0.06, 0.08, 0.06), strict=True))
    cube = xlexis.simulate(STATES, years=(1990, 2011), size=60_000, rate_at_80=levels)[0]
    heaped = misreporting.heaping(0.05, ages=(60, 120))
    cube["deaths"] = misreporting.misreport(
        cube["deaths"], heaped, strength=1.0 * (cube["state"] == "AL")
    )
    cube["official_population_end"].loc["TX", :, 2011, 90] *= 1.3
    folder = tmp_path_factory.mktemp("report")
    xlexis.run(cube, out=folder, periods=["1995-2005"], correct=True)
    return folder


@pytest.fixture
def page(out):
    chromium = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or shutil.which("google-chrome")
    )
    if not chromium:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        page, trouble, url = browser.new_page(), [], (out / "report.html").as_uri()
        page.on("console", lambda message: trouble.append(message.text))
        page.on("pageerror", trouble.append)
        page.on("request", lambda r: r.url.startswith(("data:", url)) or trouble.append(r.url))
        page.goto(url)
        yield page
        browser.close()
    assert trouble == []


def column(page, index):
    return page.locator(f"#table tbody tr:not([hidden]) td:nth-child({index})").all_text_contents()


def test_in_a_browser(page):
    findings = page.inner_text("#findings")
    assert "for women was highest in Hawaii" in findings
    assert f"lowest in {MARKUP}" in findings
    assert "Alabama (women), poor: ages heap" in findings
    assert "Texas (men), 1 January 2012" in findings
    assert page.title().startswith("Synthetic data")
    assert page.locator("b").count() == 0
    assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
    assert page.locator("img[alt^=Map]").count() == 2

    for descending in (False, True):
        page.get_by_role("button", name="e80").first.click()
        values = [float(text) for text in column(page, 5)]
        assert len(values) == 14
        assert values == sorted(values, reverse=descending)
    page.fill("#filter", "south")
    assert set(column(page, 1)) == {"Alabama", "Texas"}
    page.select_option("#filter-sex", "men")
    page.select_option("#filter-grade", "poor")
    assert column(page, 1) == ["Alabama"]

    page.select_option("#area", MARKUP)
    assert page.inner_text("#area-name") == MARKUP
    before = page.inner_html("#charts")
    page.locator("#table tbody tr:not([hidden]) a").click()
    assert page.inner_text("#area-name") == "Alabama"
    assert "poor" in page.inner_text("#grades")
    assert page.locator("#charts svg").count() == 3
    assert page.inner_html("#charts") != before

    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_labels_stay_text_in_a_spreadsheet(out):
    assert set(pd.read_csv(out / "summary.csv")["state"]) == {*STATES[:-1], "'=1+1"}


def test_one_series_from_a_stored_result_needs_no_map(out):
    with xlexis.open_cube(out / "results.nc") as results:
        page = render(results.sel(state=["HI"], sex=["male"]))
    assert "for men was" in page
    assert "Death rates by age" in page
    assert "Map of" not in page
    assert "women" not in page.split('<script id="data"')[0]
