"""Each paper's own part of a study's report.

A module here has `section(arms, study)`, which is empty unless the study has that paper's kind of cells,
and may have `findings(arm)`. Nothing else needs to name it.
"""

import pkgutil
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from ecgnoise.grid.study import Study
from ecgnoise.report.arms import StudyArm
from ecgnoise.report.parts import Finding, Section


def paper_sections(arms: Sequence[StudyArm], study: Study) -> list[Section]:
    return [paper.section(arms, study) for paper in _papers()]


def paper_findings(arm: StudyArm) -> list[Finding]:
    return [found for paper in _papers() if hasattr(paper, "findings") for found in paper.findings(arm)]


def _papers() -> list[ModuleType]:
    return [import_module(f"{__name__}.{module.name}") for module in pkgutil.iter_modules(__path__)]
