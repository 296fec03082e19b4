"""The labelling page, when the hand slips, the network fails or a second tab is open."""

import re

import pytest
from playwright.sync_api import expect
from tools.label.labs import TEAM, place, rows_in, served, write_lab
from tools.label.tabs import opened

pytestmark = pytest.mark.slow
MOTION = "[data-verdict=motion]"


def stored(person, *columns):
    return {place(row): tuple(row[column] for column in columns) for row in person.export()}


def lose_the_next(tab, method, arrives=True):
    """Let the next request of that kind get no reply."""

    def handle(route):
        if route.request.method != method:
            return route.fallback()
        if arrives:
            route.fetch()
        return route.abort()

    tab.page.route(re.compile(r"/answer(\?|$)"), handle, times=1)


def test_a_double_click_a_double_tap_and_a_bouncing_key_each_label_one_window(browser, folder):
    with served(folder) as lab, opened(browser, lab.people[0].link, hurried=False) as tab:
        for button, count in ((MOTION, 1), (MOTION, 2), ("#undo", 1)):
            tab.page.hover(button)
            for click in (1, 2):
                tab.page.mouse.down(click_count=click)
                tab.page.mouse.up(click_count=click)
                tab.settle()
            assert len(lab.people[0].export()) == count
        # A second press, sent as soon as the next window is there.
        tab.page.evaluate("""new MutationObserver((_, watch) => {
          watch.disconnect();
          setTimeout(() => document.dispatchEvent(new KeyboardEvent("keydown", { key: "a" })));
        }).observe(work, { attributeFilter: ["data-window"] })""")
        tab.press("a")
        assert len(lab.people[0].export()) == 2


def test_marks_stay_with_their_lead_and_outlast_an_undo_and_the_guide(browser, folder):
    with served(folder) as lab, opened(browser, lab.people[0].link) as tab:
        first, marks = tab.window, tab.page.locator("#paper .mark")
        tab.press("l")
        tab.drag(1, 2)
        tab.press("2")
        tab.press("l")
        second = tab.window
        tab.drag(3, 4)
        tab.drag(6, 7)
        tab.page.fill("#note", "Hiccups")
        tab.page.click("nav >> text=Guide")
        tab.page.click("text=Start labelling")
        tab.settle()
        assert (tab.window, marks.count()) == (second, 2)

        tab.press("z")
        tab.press("s")
        assert (tab.window, tab.page.input_value("#lead"), marks.count()) == (first, "V1", 1)
        tab.press("l")
        assert (marks.count(), "marks on V1 are not saved" in tab.text("#caution")) == (0, True)
        tab.press("2")
        tab.press("2")
        found = stored(lab.people[0], "lead", "noisy_s", "note")
        assert found[first] == ("II", "", "")
        assert (found[second][0], found[second][1].count("to"), found[second][2]) == ("II", 2, "Hiccups")


def test_after_a_lost_reply_each_key_does_what_the_rater_means(browser, folder):
    with served(folder) as lab, opened(browser, lab.people[0].link) as tab:
        first = tab.window
        tab.press("1")
        second = tab.window
        for arrives in (True, False):
            lose_the_next(tab, "PUT", arrives)
            tab.press("2")
            assert "not confirmed" in tab.text("#trouble")
            tab.press("z")
            assert (tab.window, stored(lab.people[0], "subtype")) == (second, {first: ("baseline",)})
        lose_the_next(tab, "PUT")
        tab.press("2")
        tab.drag(1, 2)
        tab.press("3")
        assert stored(lab.people[0], "subtype")[second] == ("powerline",)
        lose_the_next(tab, "DELETE")
        tab.press("z")
        tab.press("z")
        assert (tab.window, tab.page.locator("#paper .mark").count()) == (second, 1)
        assert stored(lab.people[0], "subtype") == {first: ("baseline",)}


def test_a_second_tab_replaces_no_answer_until_it_has_shown_it(browser, folder):
    with served(folder) as lab, opened(browser, lab.people[0].link) as tab:
        (other_tab,), first = lab.people, tab.window
        window = other_tab.window()
        other_tab.answer(window, "motion", noisy=[[first[1] + 1, first[1] + 2]], note="Cough")
        before = other_tab.export()
        tab.press("a")
        assert (tab.text("#trouble-title"), tab.text("#saved")) == ("Not saved.", "")
        assert other_tab.export() == before
        tab.click("#retry")
        assert (tab.window, tab.text("#answers")) == (first, "You: Motion artefact on II, 1 mark Cough")
        tab.press("4")
        assert other_tab.export() == [{**before[0], "subtype": "other"}]

        other_tab.undo(window)
        other_tab.answer(window, "unclear")
        tab.press("z")
        assert (tab.text("#trouble-title"), stored(other_tab, "subtype")) == (
            "Not undone.",
            {first: ("unclear",)},
        )


def test_the_expert_settles_the_disputes_and_the_commands_name_that_download(browser, folder):
    with served(folder, **TEAM, settings={"test_share": 0, "sample_size": 2}) as lab:
        ann, bo, chen = lab.people
        with opened(browser, ann.link) as tab:
            tab.press("l")
            assert "κ" in tab.text("#caution")
            tab.press("a")
            assert tab.page.input_value("#lead") == "II"
        ann.work(lambda window: False)
        disputed = [("r0.edf", 10), ("r3.edf", 20)]
        bo.work(lambda window: place(window) in disputed)
        with opened(browser, chen.link) as tab:
            tab.page.click("nav >> text=Disputes")
            tab.click("#settle")
            for window in disputed:
                assert (tab.window, "Bo: Motion artefact" in tab.text("#answers")) == (window, True)
                tab.press("a")
            assert "list is done" in tab.text("#saved")
            tab.page.click("nav >> text=Agreement")
            with tab.page.expect_download() as download:
                tab.page.click("text=The expert's alone")
            assert tab.text("#commands").count(download.value.suggested_filename) == 2
            assert list(map(place, rows_in(download.value.path().read_bytes()))) == disputed


def test_a_rater_goes_to_a_time_labels_on_from_there_and_returns(browser, tmp_path):
    with served(write_lab(tmp_path / "ward", 2, 120)) as lab, opened(browser, lab.people[0].link) as tab:
        queued = tab.window
        file = "r0.edf" if queued[0] == "r1.edf" else "r1.edf"
        tab.press("g")
        tab.page.fill("#jump-file", file)
        tab.page.fill("#jump-time", "14:30")
        tab.press("Enter")
        expect(tab.page.locator("#jump-trouble")).to_contain_text("ends at 2:00")
        tab.page.fill("#jump-time", "0:01:15")
        tab.press("Enter")
        expect(tab.page.locator("#visit")).to_be_visible()
        tab.settle()
        tab.press("3")
        assert (tab.window, stored(lab.people[0], "subtype")) == ((file, 80), {(file, 70): ("powerline",)})
        tab.press("ArrowLeft")
        assert "You: Power line" in tab.text("#answers")
        tab.click("#back")
        assert tab.window == queued


def test_on_a_phone_the_trace_and_every_verdict_are_on_the_screen(browser, folder):
    with served(folder, **TEAM) as lab, opened(browser, lab.people[-1].link) as tab:
        for width, height in ((390, 664), (360, 560), (740, 340)):
            tab.page.set_viewport_size({"width": width, "height": height})
            paper, *buttons = (one.bounding_box() for one in tab.page.locator("#paper, [data-verdict]").all())
            for box in buttons:
                assert paper["y"] + paper["height"] <= box["y"] <= height - box["height"]
                assert min(box["width"], box["height"]) >= 44
            assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
