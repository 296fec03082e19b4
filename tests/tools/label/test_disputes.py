"""What the expert can reach, and what the export keeps of each rater's work."""

import re
import shlex

import pytest
from tools.label.labs import TEAM, is_noisy, place, rows_in, served, write_lab

from ecgnoise.datasets.folder import catalog

NO_TEST_SET = {"test_share": 0}


def linked(page):
    listed = page.text.partition('class="card cases"')[2]
    return [int(number) for number in re.findall(r"\?window=(\d+)", listed)]


def test_an_expert_who_agrees_leaves_the_marks_and_every_note_is_kept(folder):
    # The pre-screeners' verdict, the expert's answer, and the marks that the export should have.
    cases = [
        ("motion", {"verdict": "other"}, "{1} to {4}"),
        ("acceptable", {"verdict": "acceptable"}, "{1} to {4}"),
        ("motion", {"verdict": "motion", "noisy": [[5, 6]]}, "{5} to {6}"),
        ("motion", {"verdict": "acceptable"}, ""),
        ("acceptable", {"verdict": "motion"}, ""),
        ("motion", {"verdict": "motion", "lead": "V1"}, ""),
    ]
    with served(folder, **TEAM, settings=NO_TEST_SET) as lab:
        ann, bo, chen = lab.people
        for number, (verdict, word, marks) in enumerate(cases, 1):
            window = ann.get(f"windows/{number}")
            times = [int(window["start_s"]) + second for second in range(10)]
            ann.answer(window, verdict, noisy=[[times[1], times[3]]], note="Ann's").raise_for_status()
            bo.answer(window, verdict, noisy=[[times[2], times[4]]], note="Bo's").raise_for_status()
            noisy = [[times[start], times[end]] for start, end in word.get("noisy", [])]
            chen.answer(window, **{**word, "noisy": noisy}, note="Chen's").raise_for_status()
            for name in ("labels.csv", "labels.csv?expert_only=true"):
                (row,) = (row for row in chen.export(name) if place(row) == place(window))
                assert (row["noisy_s"], row["decided_by"]) == (marks.format(*times), "expert")
                assert row["note"] == "Ann's | Bo's | Chen's"


def test_the_expert_reaches_and_settles_every_dispute_and_note(folder, monkeypatch):
    monkeypatch.setattr("ecgnoise.tools.label.pages._CASES_A_PAGE", 3)
    with served(folder, **TEAM, settings={**NO_TEST_SET, "sample_size": 2}) as lab:
        ann, bo, chen = lab.people
        noted = ann.window()
        ann.answer(noted, "acceptable", note="Paced?").raise_for_status()
        assert linked(chen.send("GET", "disputes?kind=notes")) == [noted["id"]]
        assert bo.get(f"windows/{noted['id']}/answers") == {"own": None, "others": [], "refusal": None}
        assert {bo.send("GET", path).status_code for path in ("disputes", "api/unsettled?kind=notes")} == {
            403
        }
        ann.work(lambda window: False)
        disputed = sorted(window["id"] for window, rejected in bo.work() if rejected)
        assert [at for part in (1, 2) for at in linked(chen.send("GET", f"disputes?part={part}"))] == disputed

        for number in chen.get("unsettled", kind="disputes"):
            others = chen.get(f"windows/{number}/answers")["others"]
            assert [(each["name"], each["verdict"]) for each in others] == [
                ("Ann", "acceptable"),
                ("Bo", "motion"),
            ]
            chen.answer(chen.get(f"windows/{number}"), "acceptable", saw_others=True).raise_for_status()
        assert chen.get("unsettled", kind="disputes") == []
        assert {row["label"] for row in chen.export()} == {"acceptable"}
        # The random sample is one of each class, whatever else the expert has chosen to judge.
        assert len(chen.work()) == 1
        page = chen.send("GET", "agreement").text
        assert ('id="overruled">1 of 2<' in page, "judged 1 of the sample by choice" in page) == (True, True)
    with served(folder) as lab:
        assert lab.people[2].get("standing")["queue"] == []


def test_a_time_leads_to_its_window_but_not_into_the_test_set(tmp_path):
    with served(write_lab(tmp_path / "ward", 2, 125), **TEAM, settings={"test_size": 1}) as lab:
        ann, _, chen = lab.people
        own, tested = ann.window()["file"], chen.window()
        assert (ann.get("files"), chen.get("files", containing="R1")) == ([own], ["r1.edf"])
        for at_s, start in ((0, 0), (69.9, 60), (70, 70), (124, 110)):
            assert place(ann.get(f"windows/{ann.get('find', file=own, at_s=at_s)['window']}")) == (own, start)
        assert "ends at 2:05" in ann.send("GET", f"api/find?file={own}&at_s=126").text
        assert ann.send("GET", f"api/find?file={tested['file']}").status_code == 404
        beside = chen.get(f"windows/{tested['before'] or tested['after']}")
        assert "random choice" in chen.answer(beside, "motion").text


def test_answers_on_another_lead_are_never_left_out_silently(folder):
    with served(folder, **TEAM, settings=NO_TEST_SET) as lab:
        lab.people[0].work(most=3)
    with served(folder, settings={"lead": "V1"}) as lab:
        assert any("judged 3 windows on another lead" in note for note in lab.project.notes)
        lab.people[1].work(most=3)
        assert "3 of 3 windows" in lab.people[2].send("GET", "agreement").text
        assert len(linked(lab.people[2].send("GET", "disputes?kind=leads"))) == 3


def test_an_export_follows_the_folder_as_it_is_now(folder, ecgnoise, tmp_path):
    def exported():
        outcome = ecgnoise("label", folder, "--export", tmp_path / "out.csv")
        return outcome.out, {row["file"] for row in rows_in((tmp_path / "out.csv").read_bytes())}

    original = (folder / "r1.edf").read_bytes()
    with served(folder) as lab:
        lab.people[0].work()
        (folder / "r0.edf").rename(folder / "new.edf")
        (folder / "r1.edf").write_bytes(original[:-200] + b"\1" * 200)
        (folder / "r2.edf").unlink()
        (folder / "r3.edf").touch()
        (folder / "no rate.csv").write_text("0.1\n0.3\n" * 2000)
        printed, files = exported()
        assert files == {"new.edf", "r3.edf", "r4.edf"}
        assert "6 windows of files that have changed or gone (r1.edf, r2.edf)" in printed
        assert {row["file"] for row in lab.people[0].export()} == {"r3.edf", "r4.edf"}
        assert "9 windows of files that have changed" in lab.people[0].send("GET", "agreement").text
    (folder / "no rate.csv").unlink()
    with served(folder):
        (folder / "r1.edf").write_bytes(original)
    assert exported()[1] == {"new.edf", "r1.edf", "r3.edf", "r4.edf"}


@pytest.mark.parametrize("older_in", ["ward", "downloads"])
def test_the_pages_commands_take_the_table_just_downloaded(folder, tmp_path, monkeypatch, older_in):
    (tmp_path / "downloads").mkdir()
    monkeypatch.chdir(tmp_path / "downloads")

    def download(person, into):
        reply = person.send("GET", "labels.csv")
        path = tmp_path / into / re.search('filename="(.*)"', reply.headers["Content-Disposition"])[1]
        (path.with_stem(f"{path.stem} (1)") if path.exists() else path).write_bytes(reply.content)

    with served(folder) as lab:
        (person,) = lab.people
        person.work(most=2)
        download(person, older_in)
        person.work(lambda window: is_noisy(window["start_s"]))
        download(person, "downloads")
        commands = re.search("<pre[^>]*>(.*)</pre>", person.send("GET", "agreement").text, re.DOTALL)[1]
    tune, train = map(shlex.split, commands.splitlines())
    table = tune[tune.index("--labels") + 1]
    assert f"dataset.labels={table}" in train
    assert len(catalog(str(folder), labels=table, folds=2).entries) == 15
