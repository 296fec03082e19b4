"""The tool as raters use it: the real command, in Chromium, with keys and mouse."""

import signal
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import expect
from running import results
from tools.label.labs import TEAM, Person, command, http_client, is_noisy, rows_in, served, write_lab
from tools.label.tabs import opened


def label_all(tab, rejects, mark=False):
    seen = {}
    while window := tab.window:
        seen[window] = rejects(*window)
        if seen[window] and mark:
            tab.drag(3, 7)
        tab.press("2" if seen[window] else "a")
    return seen


@pytest.mark.slow
def test_a_team_labels_exports_and_trains_on_the_export(browser, tmp_path, train, ecgnoise):
    folder = write_lab(tmp_path / "ward", patients=9)
    flags = "--prescreener", "Ann", "--prescreener", "Bo", "--expert", "Chen", "--test-share", "0.33"
    with command(folder, *flags) as (_, (ann, bo, chen)):
        with opened(browser, ann) as tab:
            first = tab.window
            tab.press("5")
            tab.press("z")
            assert (tab.window, tab.text("#count")) == (first, "0 labelled · 18 to go")
            by_ann = label_all(tab, lambda file, start: is_noisy(start), mark=True)
            expect(tab.page.locator("#finished")).to_be_visible()
        doubted = next(window for window, rejected in by_ann.items() if not rejected)
        with opened(browser, bo) as tab:
            by_bo = label_all(tab, lambda *window: is_noisy(window[1]) or window == doubted, mark=True)
        assert by_bo.keys() == by_ann.keys()
        with opened(browser, chen) as tab:
            by_chen = label_all(tab, lambda file, start: is_noisy(start), mark=True)
            tab.page.click("#finished a")
            # 17 of 18 alike; by chance (6 · 7 + 12 · 11) / 18².
            assert tab.text(".kappa") == f"{(17 / 18 - 174 / 324) / (1 - 174 / 324):.2f}"
            assert tab.text("#overruled") == "1 of 14"
            with tab.page.expect_download() as download:
                tab.page.click("#export")
            download.value.save_as(export := tmp_path / "quality.csv")

    reviewed = by_chen.keys() & by_ann.keys()
    assert sum(by_bo[window] for window in reviewed) == len(reviewed) / 2 == 7
    rows = rows_in(export.read_bytes())
    tested = {row["file"] for row in rows if row["set"] == "test"}
    assert (len(rows), len(tested)) == (27, 3)
    assert tested.isdisjoint(file for file, _ in by_ann)
    for row in rows:
        start = int(row["start_s"])
        assert row["label"] == ("unacceptable" if is_noisy(start) else "acceptable")
        marked = [float(at) for at in row["noisy_s"].split(" to ") if at]
        assert marked == pytest.approx([start + 3, start + 7] * is_noisy(start), abs=0.05)

    data = "dataset=folder", f"dataset.path={folder}", f"dataset.labels={export}", "folds=2", "folds_to_run=0"
    studies = {
        "yoon": ("experiment=yoon2019", "model.depth=1"),
        "john": ("experiment=john2018", "noise_source=simulated", "transform.stride_s=1"),
    }
    for name, study in studies.items():
        assert train(*study, *data, "trainer.max_epochs=1", base=(), folder=tmp_path / name).trained == 1
        assert "sensitivity" in set(results(tmp_path / name).metric)
    tuned = tmp_path / "lab.safetensors"
    outcome = ecgnoise("tune-screener", folder, "--labels", export, "--steps", 3, "--out", tuned)
    assert "Held out: 9 windows of 3 patients" in outcome.out
    assert ecgnoise("screen", "--model", tuned, folder / "r0.edf").code == 0


@pytest.mark.slow
def test_a_kill_loses_no_confirmed_label_and_the_page_waits(browser, folder):
    confirmed = {}
    with command(folder) as (server, (link,)), opened(browser, link) as tab:
        for key, label in zip("a1a4", ("acceptable", "unacceptable") * 2, strict=True):
            confirmed[tab.window] = label
            tab.press(key)
            assert tab.text("#saved").startswith("Saved")
        server.send_signal(signal.SIGKILL)
        server.wait()
        waiting = tab.window
        tab.drag(1, 2)
        tab.press("3")
        assert tab.text("#trouble-title") == "The server cannot be reached."
        assert (tab.window, tab.text("#count")) == (waiting, "4 labelled · 11 to go")

        with command(folder, port=urlsplit(link).port) as (_, links), http_client() as client:
            assert links == [link]
            stored = Person(client, link).export()
            assert {(row["file"], int(row["start_s"])): row["label"] for row in stored} == confirmed
            tab.page.click("#retry")
            expect(tab.page.locator("#count")).to_have_text("5 labelled · 10 to go")
            (late,) = (row for row in Person(client, link).export() if row not in stored)
            assert (late["file"], late["subtype"], bool(late["noisy_s"])) == (waiting[0], "powerline", True)


def test_lead_gain_and_surroundings_change_the_view_and_the_lead_is_stored(browser, folder):
    with served(folder) as lab, opened(browser, lab.people[0].link) as tab:
        tab.press("+")
        assert tab.text("#scale") == "25 mm/s · 20 mm/mV"
        for _ in range(3):
            expect(tab.page.locator("#surroundings")).to_be_visible()
            tab.press("s")
        expect(tab.page.locator("#surroundings")).to_be_hidden()
        tab.press("l")
        assert "lead V1, not II" in tab.text("#caution")
        tab.drag(2, 3)
        tab.press("Backspace")
        tab.press("a")
        assert [(row["lead"], row["noisy_s"]) for row in lab.people[0].export()] == [("V1", "")]


@pytest.mark.slow
def test_names_and_notes_stay_text_and_every_page_fits(browser, folder):
    markup = "<img src=x onerror=alert(1)>"
    for file in list(folder.iterdir()):
        file.rename(folder / f"{markup}{file.name}")
    with (
        served(folder, **{**TEAM, "experts": [markup]}) as lab,
        opened(browser, lab.people[2].link) as tab,
    ):
        assert tab.window[0].startswith(markup)
        tab.press("n")
        tab.page.keyboard.type(f"a{markup}\n")
        tab.press("a")
        for page in ("", "guide", "disputes?kind=notes", "?window=1", "agreement"):
            tab.page.goto(lab.people[2].link + page)
            assert tab.text("#rater") == markup
            assert tab.page.locator("img[src=x]").count() == 0
            for width in (1280, 768, 360):
                tab.page.set_viewport_size({"width": width, "height": 800})
                assert tab.page.evaluate("document.documentElement.scrollWidth") <= width
        assert tab.text(".notes bdi") == f"a{markup}"
