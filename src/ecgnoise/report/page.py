"""`report.html` with its figures and tables, from a study's stored predictions alone."""

import base64
from dataclasses import dataclass, field
from pathlib import Path

import jinja2

from ecgnoise import __version__
from ecgnoise.analysis.bootstrap import RESAMPLES
from ecgnoise.grid.study import Study
from ecgnoise.report import overview
from ecgnoise.report.canvas import Plot
from ecgnoise.report.commands import commands
from ecgnoise.report.outputs import publish, safe_name
from ecgnoise.report.sections.classes import classes_section
from ecgnoise.report.sections.curves import calibration_section, curves_section
from ecgnoise.report.sections.detection import detection_section
from ecgnoise.report.sections.final_model import final_model_section
from ecgnoise.report.sections.leakage import leakage_section
from ecgnoise.report.sections.paper import paper_section
from ecgnoise.report.sections.records import records_section, signals_section
from ecgnoise.report.sections.robustness import models_section, robustness_section
from ecgnoise.report.sections.scores import scores_section
from ecgnoise.report.sections.section import Exhibit
from ecgnoise.report.sections.strengths import strengths_section
from ecgnoise.report.sections.surrogates import surrogates_section
from ecgnoise.report.subjects import by_records, dataset_of, is_audited, subjects_of
from ecgnoise.report.tables import Table


@dataclass
class _Files:
    """Collects the figures and tables as the template places them."""

    contents: dict[str, bytes] = field(default_factory=dict)

    def figure(self, plot: Plot) -> tuple[str, str]:
        """Return the figure's path, and the figure as an address that needs no other file."""
        path, svg = f"{self._unused('figures', plot, 'svg')}.svg", plot.render()
        self.contents[path] = svg
        return path, f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"

    def table(self, table: Table) -> str:
        """Return the table's path without its suffix."""
        stem = self._unused("tables", table, "csv")
        self.contents[f"{stem}.csv"] = table.csv().encode(errors="replace")
        self.contents[f"{stem}.tex"] = table.latex().encode(errors="replace")
        return stem

    def _unused(self, folder: str, exhibit: Exhibit, suffix: str) -> str:
        stem = f"{folder}/{safe_name(exhibit.name)}"
        while f"{stem}.{suffix}" in self.contents:
            stem += "_"
        return stem


def write_report(study: Study) -> Path:
    """Write `report.html`, `figures/` and `tables/` into the study's folder, and return the page's path."""
    subjects = subjects_of(study.scores)
    sections = [
        strengths_section(subjects),
        surrogates_section(subjects, study.examples),
        leakage_section(subjects),
        final_model_section(subjects),
        detection_section(subjects),
        scores_section(subjects),
        curves_section(subjects),
        robustness_section(subjects),
        models_section(subjects),
        paper_section(subjects),
        classes_section(subjects),
        calibration_section(subjects),
        signals_section(subjects, study.examples),
        records_section(subjects),
    ]
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgnoise.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.tests["plot"] = lambda exhibit: isinstance(exhibit, Plot)
    files = _Files()
    page = templates.get_template("report.html.j2").render(
        study=study,
        name=study.folder.resolve().name,
        audited=bool(study.scores) and all(map(is_audited, study.scores)),
        simulated=any(score.simulated for score in (*study.scores, *study.missing)),
        datasets=[(dataset_of(peers), peers[0].data) for peers in by_records(subjects)],
        notices=overview.notices(study, subjects),
        cards=overview.cards(study, subjects),
        glossary=overview.glossary(study),
        sections=[section for section in sections if section.groups],
        unfinished=overview.unfinished(study),
        finishing=commands(study, study.missing),
        settings=overview.shared_settings(study.scores),
        resamples=RESAMPLES,
        version=__version__,
        files=files,
    )
    return publish(study.folder, page, files.contents)
