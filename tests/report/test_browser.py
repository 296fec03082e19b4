"""The page in a real browser."""

import shutil

import pytest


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
