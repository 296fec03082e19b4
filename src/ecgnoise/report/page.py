"""Writing a page: one HTML file that needs no other, and its figures and tables as files of their own."""

import base64
import re
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import jinja2

from ecgnoise import __version__
from ecgnoise.hashing import digest
from ecgnoise.outputs import Output
from ecgnoise.report import widths
from ecgnoise.report.canvas import Plot
from ecgnoise.report.latex import to_latex
from ecgnoise.report.parts import Exhibit, Page
from ecgnoise.report.tables import Table

if TYPE_CHECKING:
    from ecgnoise.grid.study import Study

PAGE = "report.html"
_FOOTER = "<footer>Written by ecgnoise "
_NAMED_FILE = re.compile(r'<span class="file">((?:figures|tables)/[a-z0-9_-]+)((?:\.\w+(?:, )?)+)</span>')
_RELEASED_BOOKKEEPING = (".report-files.json", ".report.lock")
_LONGEST_NAME = 100
_EMS_ON_PAPER = 69
_MOST_ROWS_PRINTED = 25
_FIRST_ROWS = 6


def write_report(study: "Study") -> Path:
    """Write a study's report into its folder, and return the page's path."""
    # An audit and a stress test write pages too, and need none of a study's sections.
    from ecgnoise.report.study import study_page

    return write_page(study_page(study), study.folder)


def write_page(page: Page, folder: Path) -> Path:
    """Write `report.html`, `figures/` and `tables/` in one step, and return the page's path.

    Files that only an earlier report had are removed. One that the user has edited is never replaced.
    """
    cure = "move it away or delete it, and write the report again"
    output = Output(folder, PAGE, ledger="report", earlier=earlier_files, cure=cure, wait=True)
    files = render_page(page)
    with output.writing() as stage:
        for name, content in files.items():
            (stage / name).parent.mkdir(exist_ok=True)
            (stage / name).write_bytes(content)
    return folder / PAGE


def render_page(page: Page) -> dict[str, bytes]:
    """Return the page, its figures and its tables, by their paths in a report's folder."""
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader("ecgnoise.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.tests["a"] = lambda part, kind: type(part).__name__ == kind
    templates.tests["unbroken"] = lambda text: any(len(word) > widths.LONGEST_WORD for word in text.split())
    templates.globals.update(blocks=partial(widths.blocks, ems=_EMS_ON_PAPER), rows_shown=_rows_shown)
    files, sections = _Exhibits(), [section for section in page.sections if section.parts]
    template = templates.get_template("page.html.j2")
    html = template.render(page=page, sections=sections, version=__version__, files=files)
    return {**files.contents, PAGE: html.encode(errors="replace")}


def earlier_files(folder: Path) -> list[str]:
    """Return the files of the report in a folder, as its page names them; none if the page is not ours."""
    page = folder / PAGE
    html = page.read_text(encoding="utf-8", errors="replace") if page.is_file() else ""
    if _FOOTER not in html:
        return []
    named = [stem + suffix for stem, suffixes in _NAMED_FILE.findall(html) for suffix in suffixes.split(", ")]
    return [PAGE, *named, *_RELEASED_BOOKKEEPING]


def _rows_shown(table: Table) -> tuple[int, int]:
    """Return how many rows the page has on a screen, and how many on paper."""
    total = len(table.rows)
    on_paper = total if table.printed or total <= _MOST_ROWS_PRINTED else _FIRST_ROWS
    return on_paper if table.abridged else total, on_paper


@dataclass
class _Exhibits:
    """Collects the figures and tables as the template places them."""

    contents: dict[str, bytes] = field(default_factory=dict)

    def figure(self, plot: Plot) -> tuple[str, str]:
        """Return the figure's path, and the figure as an address that needs no other file."""
        stem, files = self._unused("figures", plot, "svg"), plot.render_all()
        self.contents |= {f"{stem}.{suffix}": content for suffix, content in files.items()}
        return f"{stem}.svg", f"data:image/svg+xml;base64,{base64.b64encode(files['svg']).decode()}"

    def table(self, table: Table) -> str:
        """Return the table's path without its suffix."""
        stem = self._unused("tables", table, "csv")
        self.contents[f"{stem}.csv"] = table.csv().encode(errors="replace")
        self.contents[f"{stem}.tex"] = to_latex(table, stem.partition("/")[2]).encode(errors="replace")
        return stem

    def _unused(self, folder: str, exhibit: Exhibit, suffix: str) -> str:
        stem = f"{folder}/{safe_name(exhibit.name)}"
        while f"{stem}.{suffix}" in self.contents:
            stem += "_"
        return stem


def safe_name(name: str) -> str:
    """Return a file name that is legal everywhere, and different for different names."""
    slug = re.sub(r"[^a-z0-9_]+", "-", name.lower())[:_LONGEST_NAME].strip("-")
    return slug if slug == name else f"{slug}-{digest(name)[:8]}"
