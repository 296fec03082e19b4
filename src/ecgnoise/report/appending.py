"""A report with one more section, about something that a study does not store."""

import tempfile
from dataclasses import replace
from pathlib import Path

import jinja2

from ecgnoise.grid.study import Study
from ecgnoise.report.canvas import Plot
from ecgnoise.report.outputs import publish
from ecgnoise.report.page import _Files, write_report
from ecgnoise.report.sections.section import Section

_SECTION = """{% import "parts.html.j2" as parts %}
<section id="{{ section.anchor }}">
<h2>{{ section.title }}</h2>
<p>{{ section.introduction }}</p>
{% for group in section.groups %}{{ parts.exhibits(group.exhibits, files) }}{% endfor %}
</section>
"""
_LINK = '<a href="#{{ section.anchor }}">{{ section.title }}</a>\n'


def write_report_with(study: Study, section: Section) -> Path:
    """Write the report with `section` before its method, and return the page's path."""
    with tempfile.TemporaryDirectory() as scratch:
        draft = Path(scratch, study.folder.resolve().name)
        page = write_report(replace(study, folder=draft)).read_text(encoding="utf-8")
        files = _Files({file.relative_to(draft).as_posix(): file.read_bytes() for file in draft.glob("*/*")})
    templates = jinja2.Environment(loader=jinja2.PackageLoader("ecgnoise.report"), autoescape=True)
    templates.tests["plot"] = lambda exhibit: isinstance(exhibit, Plot)
    for template, place in ((_SECTION, '<section id="method">'), (_LINK, '<a href="#method">')):
        start = page.index(place)
        page = (
            page[:start] + templates.from_string(template).render(section=section, files=files) + page[start:]
        )
    return publish(study.folder, page, files.contents)
