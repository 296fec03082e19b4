"""Each kind of report on paper: printed by a browser to A4, and its tables set by LaTeX."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import wfdb
from report import studies
from scipy.signal import find_peaks

from ecgnoise import Record, audit, stress_test
from ecgnoise.datasets.catalog import QUALITY_CLASSES
from ecgnoise.datasets.synthetic import simulate
from ecgnoise.io.write import write
from ecgnoise.report.canvas import Plot
from ecgnoise.report.page import write_page, write_report
from ecgnoise.report.parts import Page, Section, group
from ecgnoise.report.tables import Number, Table

pytestmark = pytest.mark.slow
BLANK = {"svg": b'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 4 3"/>'}
PIXELS_BETWEEN_THE_MARGINS = int((210 - 2 * 12) / 25.4 * 96)
# A tag at the right edge of each column, which takes no room. What falls off the paper is not in its text.
TAG_COLUMNS = """[...document.querySelectorAll('th')].map((cell, index) => {
    cell.style.position = 'relative';
    const tag = cell.appendChild(document.createElement('span'));
    tag.textContent = `q${index}z`;
    tag.style.cssText = 'position: absolute; right: 0; top: 0; font-size: 3px';
    return [tag.textContent, cell.firstChild.textContent, cell.getBoundingClientRect().right];
})"""


def with_settings(finished, settings):
    return [replace(score, settings={**score.settings, **settings}) for score in finished]


def venton_and_hatamian(folder):
    data = studies.summary("cpsc2018", records=2678, folds=2)
    finished = studies.scores(["clean"], ["clean", "em"], data=data, cell=folder)
    details = {"data": studies.summary("cinc2017", 60, 2, ("Normal", "AF")), "model": "cnn", "cell": folder}
    for slope in (0, 0.2, 0.4, 0.6, 0.8):
        own = studies.scores([f"linear (slope={slope})"], ["clean"], transform="none", **details)
        finished += with_settings(own, {"train_on": "linear", "noise.slope": slope})
    return write_report(studies.study(folder, finished))


def judges_of_quality(folder):
    groups = {
        name: [f"r{i}" for i in range(start, 60, 3)] for start, name in enumerate(("Normal", "AF", "Other"))
    }
    data = studies.summary("cinc2017_5s", 60, 2, QUALITY_CLASSES, groups=groups, test_set=30)
    conditions = ["raw", "surrogate"]
    finished = studies.scores(conditions, conditions, data=data, model="yoon", cell=folder)
    finished += studies.scores(["raw"], ["raw"], data=data, model="john_3000_4conv_pool", cell=folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ecgnoise.report.selection.validation_of", lambda score: score.predictions)
        return write_report(studies.study(folder, finished))


def corruptions(folder):
    trains = "clean", "fresh", "fresh (probability=0.5)", "all"
    return write_report(
        studies.suite_study(folder, {"loose_electrode": 0.3, "em": 0.2}, records=40, trains=trains)
    )


def gated_audit(folder):
    def by_sign(batch):
        down = -batch.min(axis=(1, 2)) > batch.max(axis=(1, 2))
        return np.stack([~down, down], axis=1) * 0.8 + 0.1

    signals = [simulate("Normal", number, 10).signal * (-1) ** number for number in range(24)]
    signals = [signal - signal.mean() for signal in signals]
    result = audit(by_sign, signals, np.arange(24) % 2, 250, noises=["awgn"], snr_db=[24, 0], gate="decline")
    return result.write_report(folder)


def stress(folder):
    wave = np.tile(np.exp(-(((np.arange(100) - 50) / 1.5) ** 2)), 480)
    write(Record(2 * wave[None], 100, ("I",)), folder / "spikes.hea")
    wfdb.wrann("spikes", "atr", np.arange(480) * 100 + 50, ["N"] * 480, write_dir=str(folder))

    def detect(signal, fs):
        return find_peaks(signal, prominence=1.2, distance=0.2 * fs, wlen=0.2 * fs)[0]

    return stress_test(
        detect, folder / "spikes", "awgn", [6, -6], denoise="bandpass", gate=True
    ).write_report(folder)


def many_classes(folder):
    cell = Number(0.5, "−0.500 ± 0.012", (0.4, 0.6), "−0.600 to −0.400")
    header = ["Tested on", *(f"AUROC class{index}" for index in range(71))]
    table = Table(
        "wide", "Wide", "σ, χ², µV, ≥ é þ", (), header, [[f"row {row}", *[cell] * 71] for row in range(30)]
    )
    return write_page(
        Page("Trial", "wide", "Wide", [], [], [Section("all", "All", "", group([table]))]), folder
    )


# Each with sections that it must have.
KINDS = {
    "study": (lambda folder: write_report(studies.full(folder)), ["curves", "robustness", "unfinished"]),
    "hostile names": (lambda folder: write_report(studies.hostile(folder)), []),
    "Venton and Hatamian": (venton_and_hatamian, ["paper", "strengths"]),
    "Huerta, John and Yoon": (judges_of_quality, ["detection", "surrogates", "john", "final"]),
    "corruptions": (corruptions, ["corruptions", "test-sets", "groups"]),
    "audit": (lambda folder: studies.audit().write_report(folder), []),
    "gated audit": (gated_audit, ["gate"]),
    "stress": (stress, []),
    "many classes": (many_classes, []),
}


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    @cache
    def written(kind):
        make, sections = KINDS[kind]
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(Plot, "render_all", lambda _: BLANK)
            page = make(tmp_path_factory.mktemp("report"))
        assert set(sections) <= set(re.findall(r'<section id="(.*?)"', page.read_text()))
        return page

    return written


@pytest.mark.skipif(not shutil.which("pdftotext"), reason="needs pdftotext")
@pytest.mark.parametrize("kind", KINDS)
def test_every_column_of_every_table_is_on_the_paper(browser, report, tmp_path, kind):
    page = browser.new_page(viewport={"width": PIXELS_BETWEEN_THE_MARGINS, "height": 1000})
    page.emulate_media(media="print")
    page.goto(report(kind).as_uri())
    columns = page.evaluate(TAG_COLUMNS)
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    page.close()

    printed = set(
        re.findall(
            r"q\d+z", subprocess.check_output(["pdftotext", "-raw", tmp_path / "report.pdf", "-"], text=True)
        )
    )
    assert len(columns) > 20
    # A browser would shrink the whole page to take in a table that is a little too wide.
    assert [
        name for tag, name, edge in columns if tag not in printed or edge > PIXELS_BETWEEN_THE_MARGINS
    ] == []


def test_a_table_that_is_cut_into_blocks_has_each_column_once_and_its_row_names_in_each(report):
    for text in (
        report("many classes").read_text(),
        (report("many classes").parent / "tables/wide.tex").read_text(),
    ):
        assert list(dict.fromkeys(re.findall(r"class(\d+)", text))) == list(map(str, range(71)))
        assert text.count("row 29") == max(text.count("<table>"), text.count(r"\label")) > 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex, with booktabs")
def test_the_latex_tables_compile_with_captions_and_labels_and_fit_the_page(report, tmp_path):
    tables = []
    for kind in KINDS:
        for path in sorted(report(kind).parent.glob("tables/*.tex")):
            text = path.read_text()
            assert text.count(r"\caption{") == text.count(rf"\label{{tab:{path.stem}") > 0
            tables.append(text.replace("{tab:", f"{{{kind}:"))
    start = r"\documentclass{article}\usepackage{booktabs,longtable}\textwidth=15cm\begin{document}"
    (tmp_path / "all.tex").write_text("\\clearpage\n".join([start, *tables, r"\end{document}"]))
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "all.tex"], cwd=tmp_path, capture_output=True, input=b""
    )
    log = done.stdout.decode(errors="replace")
    assert done.returncode == 0, log[-1000:]
    assert "Float too large" not in log
    # Widths are estimates, and a point is a third of a millimetre.
    assert max(map(float, re.findall(r"Overfull \\hbox \(([\d.]+)pt", log)), default=0) < 50
