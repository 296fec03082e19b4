import csv
import html
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from report.studies import CURVE, HOSTILE, PAPER, f1_of, scores, study, summary

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import write_json
from ecgnoise.report.arms import arms_of
from ecgnoise.report.canvas import Plot
from ecgnoise.report.page import render_page, safe_name, write_page, write_report
from ecgnoise.report.papers import venton2021
from ecgnoise.report.parts import Page, Paragraph, Section, group
from ecgnoise.report.sections.scores import heat_maps
from ecgnoise.report.study import study_page
from ecgnoise.report.tables import Table


def text_of(page):
    body = page.read_text().split("<body>")[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def words_in(svg):
    return [element.text for element in ElementTree.fromstring(svg).iterfind(".//{*}text")]


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_tables_hold_the_scores_of_the_stored_predictions(full_page):
    tables = full_page.parent / "tables"
    finished = {(train, test): scores([train], [test]) for train in ("clean", "all") for test in PAPER}
    checked = 0
    for row in rows_of(tables / "scores-toy-scalogram-resnet50.csv"):
        if folds := finished.get((row["Trained on"], row["Tested on"])):
            by_fold = [f1_of([fold]) for fold in folds]
            assert float(row["Macro F1"]) == pytest.approx(f1_of(folds))
            assert float(row["Macro F1 95% low"]) < f1_of(folds) < float(row["Macro F1 95% high"])
            assert float(row["Mean over folds"]) == pytest.approx(np.mean(by_fold))
            assert float(row["SD over folds"]) == pytest.approx(np.std(by_fold, ddof=1))
            checked += 1
    assert checked == len(finished)
    gains = {row["Tested on"]: row for row in rows_of(tables / "gains-toy-scalogram-resnet50.csv")}
    assert float(gains["em"]["Difference"]) == pytest.approx(
        f1_of(finished["all", "em"]) - f1_of(finished["clean", "em"])
    )


def test_worst_case_mean_and_drop(tmp_path, undrawn):
    write_report(study(tmp_path, scores(["clean"])))
    (row,) = rows_of(tmp_path / "tables" / "robustness-toy-scalogram-resnet50.csv")
    f1 = {test: f1_of(scores(["clean"], [test])) for test in PAPER}
    assert row["Worst under"] == "all"
    assert float(row["Mean over noises"]) == pytest.approx(np.mean([f1[test] for test in PAPER[2:]]))
    assert float(row["Drop to worst"]) == pytest.approx(f1["clean"] - f1["all"])


def test_a_heat_map_has_each_score_in_its_place_and_no_curve():
    finished = scores(["clean"], ["clean", "em", *CURVE[1:]]) + scores(["all"], ["em"], folds=[0])
    (plot,) = heat_maps(arms_of(finished))
    texts = {text.text: text.attrib for text in ElementTree.fromstring(plot.render()).iterfind(".//{*}text")}
    first, beside = (texts[f"{f1_of(scores(['clean'], [test])):.3f}"] for test in ("clean", "em"))
    below = texts[f"{f1_of(scores(['all'], ['em'], folds=[0])):.3f}*"]
    assert (first["y"], beside["x"], below["x"]) == (beside["y"], texts["em"]["x"], texts["em"]["x"])
    assert float(below["y"]) > float(beside["y"])
    assert not any("dB" in text for text in texts)


def test_every_output_of_simulated_data_says_so(full_page):
    files = [path for folder in ("figures", "tables") for path in (full_page.parent / folder).iterdir()]
    assert {path.suffix for path in files} == {".svg", ".pdf", ".csv", ".tex"}
    for path in [full_page, *(path for path in files if path.suffix != ".pdf")]:
        assert "simulated" in path.read_text(), path.name
        assert "random weights" in path.read_text() or "vgg16" not in path.name


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
def test_each_figure_is_a_pdf_too_with_its_marks_and_fonts_that_journals_take(full_page):
    for pdf in (svg.with_suffix(".pdf") for svg in full_page.parent.glob("figures/*.svg")):
        assert "simulated" in subprocess.check_output(["pdftotext", pdf, "-"], text=True)
        assert b"/Type3" not in pdf.read_bytes()


def test_real_data_is_not_called_simulated(audit_page):
    assert "simulated" not in audit_page.read_text()


def test_an_unfinished_study_says_what_is_missing_and_why(full_page):
    assert "Failed: 6." in text_of(full_page)
    assert "trained on clean 2 Out of memory." in text_of(full_page)
    assert "To finish them: ecgnoise train -m noise=clean" in text_of(full_page)


def test_an_audit_does_not_speak_of_training(audit_page):
    saved = [path.read_text() for path in audit_page.parent.glob("tables/*")]
    drawn = [word for path in audit_page.parent.glob("figures/*.svg") for word in words_in(path.read_bytes())]
    words = " ".join([text_of(audit_page), *saved, *drawn])
    assert re.findall(r"(?i)\w*(?:train|fold|unknown|seed)\w*", words) == []
    assert "electrode motion (em) is the noise that hurts most" in words


def test_hostile_names_stay_text(hostile_page):
    folder = hostile_page.parent
    assert "<script" not in hostile_page.read_text()
    assert all(name in text_of(hostile_page) for name in HOSTILE)
    drawn = [word for path in folder.glob("figures/*.svg") for word in words_in(path.read_bytes())]
    assert HOSTILE[1] in drawn
    assert any(word.startswith(" trained on _=cmd") for word in drawn)
    (classes,) = folder.glob("tables/classes-*.csv")
    assert [row["Class"] for row in rows_of(classes)] == [*HOSTILE[:2], f"'{HOSTILE[2]}"]
    escaped = r"\$\textbackslash{}frac\{ \& 100\% \_\textasciicircum{}\textasciitilde{} \#"
    assert escaped in classes.with_suffix(".tex").read_text()
    assert list(folder.parent.iterdir()) == [folder]


@given(st.lists(st.text(), min_size=2, max_size=2, unique=True))
def test_file_names_are_plain_and_stay_apart(names):
    first, second = map(safe_name, names)
    assert first != second or "" in names
    assert re.fullmatch("[a-z0-9_-]{0,110}", first)


def page_of(**tables):
    shown = group(Table(name, name, "", (), ["A"], [[cell]]) for name, cell in tables.items())
    return Page("Trial", "mine", "Heading", [], [], [Section("all", "All", "", shown)])


@pytest.mark.parametrize("hidden_files_lost", [False, True])
def test_only_the_reports_own_old_files_are_removed(tmp_path, hidden_files_lost):
    write_page(page_of(old="0", kept="1"), tmp_path)
    (tmp_path / "tables" / "mine.csv").write_text("the user's")
    for path in tmp_path.glob(".*") if hidden_files_lost else ():
        path.unlink()
    write_page(page_of(kept="2"), tmp_path)
    left = {path.name: path.read_text().split()[-1] for path in tmp_path.glob("tables/*.csv")}
    assert left == {"mine.csv": "user's", "kept.csv": "2"}
    assert [path.name for path in tmp_path.glob("tables/*.tex")] == ["kept.tex"]


def test_a_table_that_the_user_edited_is_not_replaced(tmp_path):
    before = write_page(page_of(kept="1"), tmp_path).read_bytes()
    (tmp_path / "tables" / "kept.tex").write_text("my caption")
    with pytest.raises(EcgNoiseError, match=r"kept\.tex exists.*move it away"):
        write_page(page_of(kept="2"), tmp_path)
    assert (tmp_path / "tables" / "kept.tex").read_text() == "my caption"
    assert (tmp_path / "report.html").read_bytes() == before


def test_a_report_that_fails_leaves_the_last_one_whole(tmp_path, monkeypatch):
    before = write_report(study(tmp_path, [])).read_bytes()
    monkeypatch.setattr(Plot, "render_all", lambda _: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        write_report(study(tmp_path, scores()))
    assert (tmp_path / "report.html").read_bytes() == before
    assert b"No score is finished yet" in before


def test_the_same_study_gives_the_same_page(tmp_path):
    pages = [study_page(study(tmp_path, scores(["clean"], ["clean", "em"]))) for _ in range(2)]
    # One figure is enough to show that no date or random name gets into the files.
    first, second = (
        replace(one, sections=[s for s in one.sections if s.anchor != "classes"]) for one in pages
    )
    assert render_page(first) == render_page(second)


POOL = [
    score
    for seed, model in ((0, "resnet50"), (1, "resnet50"), (0, "vgg16"))
    for score in scores(
        ["clean", "all", "fresh"],
        ["raw", "clean", "em", "all", ("em", 6), ("em", 0), ("bw", 6)],
        data=summary(records=18, folds=2),
        seed=seed,
        model=model,
    )
]


@pytest.mark.slow
@settings(max_examples=12)
@given(seed=st.integers(0, 1000), share=st.sampled_from([0.02, 0.1, 0.3, 0.6, 0.9]))
def test_any_part_of_a_study_has_a_report(tmp_path_factory, seed, share):
    done = np.random.default_rng(seed).random(len(POOL)) < share
    finished, missing = (
        [score for score, has in zip(POOL, done, strict=True) if has == side] for side in (1, 0)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Plot, "render_all", lambda _: {"svg": b""})
        text = text_of(write_report(study(tmp_path_factory.mktemp("part"), finished, missing)))
    assert f"Finished: {len(finished)} of {len(POOL)} scores." in text
    assert not re.search(r"\b(nan|inf|None)\b", text)


def test_multilabel_records_with_a_class_that_none_has(tmp_path, undrawn):
    finished = []
    for score in scores(["clean"], ["clean", ("em", 6), ("em", 0)], data=summary(multilabel=True)):
        truth = score.predictions.truth.copy()
        truth[:, 0] |= truth[:, 1]
        truth[:, 2] = False
        finished.append(replace(score, predictions=replace(score.predictions, truth=truth)))
    assert "Exact match" in text_of(write_report(study(tmp_path, finished)))
    assert {row["F1 Other"] for row in rows_of(tmp_path / "tables/class-f1-toy-scalogram-resnet50.csv")} == {
        ""
    }
    assert "false alarm" in rows_of(tmp_path / "tables/confusion-toy-scalogram-resnet50.csv")[0]


def beside_the_paper(finished):
    rows = [
        row for group in venton2021.section(arms_of(finished), None).parts for row in group.exhibits[0].rows
    ]
    return {(row[0], row[1]): (row[-2].value, row[-1].value) for row in rows}


def test_the_papers_figures_stand_beside_its_own_records():
    data = summary("cpsc2018", records=2678, folds=2)
    assert beside_the_paper(scores(["clean", "em", "all"], ["em", "ma", ("em", 6)], data=data)) == {
        ("clean", "em"): (0.65, 0.02),
        ("clean", "ma"): (0.69, 0.02),
        ("em", "em"): (0.76, 0.04),
        ("all", "em"): (0.73, 0.02),
        ("all", "ma"): (0.76, 0.03),
    }


@pytest.mark.parametrize(
    "changes",
    [
        {"data": summary("cpsc2018", records=165)},
        {"data": summary("cinc2017", records=2678)},
        {"data": summary("cpsc2018", records=2678), "random_weights": True},
        {"data": summary("cpsc2018", records=2678), "model": "resnet18"},
    ],
)
def test_the_papers_figures_stand_beside_nothing_else(changes):
    assert beside_the_paper(scores(["clean"], ["clean"], **changes)) == {}


def test_a_report_needs_no_torch():
    modules = "ecgnoise.report.page, ecgnoise.grid.loading"
    code = f"import sys, {modules}; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"


def test_a_page_has_the_sections_that_it_is_given_and_no_empty_one(tmp_path):
    sections = [Section(name, name.title(), "", [Paragraph("", f"<{name}>")]) for name in ("second", "first")]
    page = write_page(
        Page("Trial", "mine", "Heading", [], [], [*sections, Section("none", "None", "", [])]), tmp_path
    )
    assert text_of(page).startswith(
        "Trial: mine Heading Second First Second <second> First <first> Written by"
    )


def test_generated_noise_is_called_generated(tmp_path):
    finished = scores(["clean"], ["clean", "em"]) + scores(["clean"], ["pops"], generated=("pops",))
    assert "“pops” is made by a program" in text_of(write_report(study(tmp_path, finished)))
    for path in [*tmp_path.glob("figures/*.svg"), *tmp_path.glob("tables/*")]:
        assert "generated noise: pops" in path.read_text(), path.name


def test_the_page_does_not_give_away_where_the_study_lies(tmp_path, undrawn):
    folder = tmp_path / "private" / "my study"
    typed = shlex.join(["ecgnoise", "train", f"paths.out='{folder}'", f"paths.cache={folder}/cache"])
    text = text_of(
        write_report(replace(study(folder, scores(folds=[0]), scores(folds=[1])), commands=(typed,)))
    )
    assert "private" not in text
    assert text.count("""'paths.out="my study"'""") >= 3


def test_the_page_names_the_users_commit_and_where_the_code_is_kept(tmp_path):
    run = {
        "files": {"lab/net.py": ""},
        "repositories": [{"folder": "lab", "commit": "c0ffee", "dirty": True}],
    }
    write_json(tmp_path / "code" / "runs" / "abc" / "run.json", run)
    expected = "code/runs/abc requirements.txt; 1 file of yours; lab at c0ffee, with uncommitted changes"
    assert expected in text_of(write_report(study(tmp_path, [])))


def test_a_papers_figure_is_not_tested_by_a_model_that_has_not_learnt():
    data = summary("cpsc2018", records=2678, folds=2)
    finished = scores(["clean"], ["em"], data=data) + scores(
        ["all"], ["em"], data=data, accuracy=lambda **_: 0.3
    )
    (table,) = venton2021.section(arms_of(finished), None).parts[0].exhibits
    assert {row[0]: row[-1][:10] for row in table.rows} == {"clean": "", "all": "not tested"}
