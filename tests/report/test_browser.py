"""The page in a real browser."""

import shutil

import pytest
from report import studies

from ecgnoise.noise.kinds import FAULTS
from ecgnoise.report.arms import arms_of
from ecgnoise.report.page import write_page
from ecgnoise.report.parts import Page
from ecgnoise.report.sections.corruptions import first_screen
from ecgnoise.report.study import notices
from ecgnoise.report.suites import corruption_suites


@pytest.mark.slow
@pytest.mark.parametrize("width", [1280, 360])
@pytest.mark.parametrize("report", ["full_page", "audit_page", "hostile_page"])
def test_the_page_alone_loads_quietly_and_fits_the_screen(browser, request, tmp_path, report, width):
    # A copy, as when it is sent by e-mail without its folder.
    address = shutil.copy(request.getfixturevalue(report), tmp_path / "report.html").as_uri()
    page = browser.new_page(viewport={"width": width, "height": 800})
    messages, requests = [], []
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: messages.append(str(error)))
    page.on("request", lambda sent: requests.append(sent.url))

    page.goto(address)
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")

    assert messages == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    drawn = page.evaluate("[...document.images].map(image => image.naturalWidth > 0 && image.alt !== '')")
    assert set(drawn) == {True}
    assert page.evaluate("[...document.links].every(link => document.querySelector(link.hash))")
    page.close()


@pytest.mark.slow
def test_a_whole_suites_table_and_headlines_fit_the_first_screen(browser, tmp_path):
    costs = dict.fromkeys(["bw", "em", "ma", "awgn", *list(FAULTS)[:11]], 0.3)
    study = studies.study(tmp_path, studies.suite_scores(costs, records=40))
    arms = arms_of(study.scores, "auroc")
    highlights, table = first_screen(corruption_suites(arms))
    parts = [], notices(study, arms)[:2], []
    address = write_page(
        Page("Study", "mine", "Heading", *parts, False, highlights, table), tmp_path
    ).as_uri()
    page = browser.new_page(viewport={"width": 1280, "height": 720})
    page.goto(address)
    boxes = [one.bounding_box() for one in page.locator("header table, header .finding").all()]
    assert (page.locator("table").count(), page.locator("tbody tr").count()) == (1, 17)
    assert all(box["y"] + box["height"] <= 720 and box["x"] + box["width"] <= 1280 for box in boxes)
    page.set_viewport_size({"width": 360, "height": 720})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.close()
