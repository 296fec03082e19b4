"""Writing the report of an audit or a stress test, with `results.csv`, its figures and its tables."""

import os
from collections.abc import Iterable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import pandas as pd

from ecgnoise.errors import EcgNoiseError
from ecgnoise.files import to_csv
from ecgnoise.grid.store import Store
from ecgnoise.outputs import Output

if TYPE_CHECKING:
    from ecgnoise.report.parts import Page

_PAGE, _RESULTS = "report.html", "results.csv"
# How the page and the table of each kind begin, by which a folder without a ledger is recognised.
_OPENINGS = {
    "audit": (b'<p class="kicker">Noise audit: ', b"noise,snr_db,metric,value"),
    "stress": (b'<p class="kicker">Noise stress test: ', b"record,noise,snr_db,tp,fp,fn"),
}


@dataclass(frozen=True)
class Destination:
    """A folder for all of a report, or an .html file for its page alone."""

    path: Path
    kind: Literal["audit", "stress"]
    overwrite: bool = False
    scanned: tuple[Path, ...] = ()
    """Folders in which every file is taken for a record."""

    @property
    def is_page(self) -> bool:
        return self.path.suffix.lower() == ".html"

    @property
    def folder(self) -> Path:
        return self.path.expanduser().parent if self.is_page else self.path.expanduser()

    def claimed(self) -> AbstractContextManager[None]:
        """Refuse now what would be refused after the work, and keep other commands out meanwhile."""
        return self._output().claimed()

    def write(self, page: "Page", table: pd.DataFrame) -> Path:
        from ecgnoise.report.page import render_page

        output = self._output()
        with output.writing() as stage:
            files = render_page(page)
            rows = table.astype(object).where(table.notna(), "").itertuples(index=False)
            files[_RESULTS] = to_csv(list(table), rows).encode(errors="replace")
            for name, content in ({output.name: files[_PAGE]} if self.is_page else files).items():
                (stage / name).parent.mkdir(exist_ok=True)
                (stage / name).write_bytes(content)
        return self.folder / output.name

    def _output(self) -> Output:
        if self.is_page:
            return Output(self.folder, self.path.name, [self.path.name], overwrite=True)
        if Store(self.folder).header():
            raise EcgNoiseError(
                f"{self.folder} holds a study, whose report would be replaced; give another folder."
            )
        check_outside(self.folder, self.scanned, "give --out a folder outside it, or an .html file")
        return Output(
            self.folder,
            _PAGE,
            [_PAGE, _RESULTS],
            overwrite=self.overwrite,
            ledger=self.kind,
            earlier=self._released_files,
            cure="give another folder, or add --overwrite (overwrite=True in Python)",
        )

    def _released_files(self, folder: Path) -> list[str]:
        from ecgnoise.report.page import earlier_files

        kicker, header = _OPENINGS[self.kind]
        files = folder / _PAGE, folder / _RESULTS
        page, results = (file.read_bytes() if file.is_file() else b"" for file in files)
        if kicker not in page:
            return []
        return [*earlier_files(folder), *([_RESULTS] if results.startswith(header) else [])]


def folders_among(names: Iterable[object]) -> tuple[Path, ...]:
    """Return the folders among what a user gave as records or as noises."""
    paths = (Path(name).expanduser() for name in names if isinstance(name, str | os.PathLike))
    return tuple(path.resolve() for path in paths if path.is_dir())


def check_outside(target: Path, scanned: Iterable[Path], cure: str) -> None:
    """Refuse to write where the next run would take what is written for records."""
    for folder in scanned:
        if target.resolve().is_relative_to(folder):
            hidden = any(part.startswith(".") for part in target.resolve().relative_to(folder).parts)
            if not hidden:
                raise EcgNoiseError(
                    f"Files written to {target} would be taken for records of {folder}; {cure}."
                )
