"""What the pages of an audit and of a stress test both say about severities."""

from collections.abc import Callable, Mapping

from ecgnoise.noise.kinds import TITLES
from ecgnoise.report.parts import Paragraph
from ecgnoise.report.tables import Table, TableValue
from ecgnoise.report.wording import quoted
from ecgnoise.tools.audit.levels import CLEAN, Level, severities_tried


def severity_table(
    name: str,
    score: str,
    marks: tuple[str, ...],
    cells: Mapping[Level, TableValue],
    titled: Callable[[str], str],
) -> Table:
    """Return a row for each fault, with its score on clean signals and at each severity."""
    tried = severities_tried(cells)
    severities = sorted({one for own in tried.values() for one in own})
    rows = [
        [titled(kind), cells.get(CLEAN, ""), *(cells.get((kind, one), "") for one in severities)]
        for kind in tried
    ]
    header = ["Kind", "Clean", *(f"Severity {one}" for one in severities)]
    return Table(name, f"{score} at each severity", "", marks, header, rows, printed=True)


def sizes_table(sizes: Mapping[Level, str], marks: tuple[str, ...], titled: Callable[[str], str]) -> Table:
    tried = severities_tried(sizes)
    rows = [
        [titled(kind), TITLES.get(kind, ""), *(sizes[kind, one] for one in own)]
        for kind, own in tried.items()
        if any(sizes[kind, one] for one in own)
    ]
    header = ["Kind", "Meaning", *(f"Severity {one}" for one in next(iter(tried.values()), ()))]
    return Table("severities", "What each severity stands for", "", marks, header, rows, printed=True)


def left_out_notices(left_out: Mapping[str, str]) -> list[Paragraph]:
    text = "; ".join(f"{quoted(name)} {need}" for name, need in left_out.items())
    return [Paragraph("Left out of the suite.", f"These records cannot have them: {text}.")] if text else []
