"""`ecgnoise label`."""

from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ecgnoise.cli.options import FileRate, Partial, Unit
from ecgnoise.errors import EcgNoiseError

if TYPE_CHECKING:
    from ecgnoise.tools.label.project import Project
    from ecgnoise.tools.label.server import Address


def label(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of ECGs.")],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The port to serve on; 0 takes any free port.")
    ] = 8750,
    lead: Annotated[str | None, typer.Option(help="The lead to show; by default II, else the first.")] = None,
    patients: Annotated[
        str | None,
        typer.Option(
            metavar="TABLE",
            help="Which patient each file is from: a table with the columns file and patient, or "
            "'subfolders' if each patient has one.",
        ),
    ] = None,
    fs: FileRate = None,
    unit: Unit = None,
    prescreener: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Add a rater of this name who judges windows before the expert does. A team needs two or "
            "more.",
        ),
    ] = None,
    expert: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="Add a rater of this name who reviews a sample of the pre-screened windows, and judges "
            "the test set.",
        ),
    ] = None,
    new_link: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Replace this rater's secret link.")
    ] = None,
    sample_size: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many pre-screened windows the expert reviews; by default 2700."),
    ] = None,
    test_share: Annotated[
        float | None, typer.Option(help="The share of the patients kept for the test set; by default 0.1.")
    ] = None,
    test_size: Annotated[
        int | None, typer.Option(metavar="N", help="The number of windows in the test set; by default 300.")
    ] = None,
    unsure_first: Annotated[
        bool,
        typer.Option(
            "--unsure-first",
            help="Begin with the windows that the screener (the noise detector) is least sure of.",
        ),
    ] = False,
    show_screener: Annotated[
        bool, typer.Option("--show-screener", help="Show raters the screener's opinion.")
    ] = False,
    model: Annotated[
        Path | None,
        typer.Option(help="A file from tune-screener, for --unsure-first and --show-screener to use."),
    ] = None,
    host: Annotated[
        str, typer.Option(help="Where to listen; 0.0.0.0 lets other computers in.")
    ] = "127.0.0.1",
    url: Annotated[
        str | None,
        typer.Option(
            help="The address that raters open, if it differs from the server's own, as it does behind a "
            "proxy."
        ),
    ] = None,
    db: Annotated[
        Path | None, typer.Option(help="Where the labels are kept; by default DIR/ecgnoise-labels.sqlite.")
    ] = None,
    export: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="Write the labels to this file and exit, without starting the server."
        ),
    ] = None,
    expert_only: Annotated[
        bool, typer.Option("--expert-only", help="Export only the windows that the expert judged.")
    ] = False,
    partial: Partial = False,
) -> None:
    """Label the quality of ECGs in the browser, alone or as a team."""
    settings = {
        "fs": fs,
        "unit": unit,
        "partial": partial or None,
        "lead": lead,
        "patients": patients
        if not patients or not Path(patients).is_file()
        else str(Path(patients).resolve()),
        "sample_size": sample_size,
        "test_size": test_size,
        "test_share": test_share,
    }
    if export:
        if prescreener or expert or new_link or any(value is not None for value in settings.values()):
            raise EcgNoiseError("--export changes no settings or raters; give those in a run without it.")
        _export(folder, db, export, expert_only)
        return
    if expert_only:
        raise EcgNoiseError("--expert-only is for an export; add --export CSV.")
    if model and not (unsure_first or show_screener):
        raise EcgNoiseError("--model would not be used; add --unsure-first or --show-screener.")
    if absent := " ".join(name for name in ("fastapi", "uvicorn", "jinja2") if not find_spec(name)):
        raise EcgNoiseError(f"The labelling tool needs the extra `label`; run `pip install {absent}`.")

    from ecgnoise.tools.label.project import Options, open_project
    from ecgnoise.tools.label.server import listen, server_for

    screener = None
    if unsure_first or show_screener:
        from ecgnoise.tools.label.opinions import ScreenerOpinions

        screener = ScreenerOpinions(model)
    options = Options(
        db, prescreener or (), expert or (), new_link or (), settings, screener, unsure_first, show_screener
    )
    address = listen(host, port, url)
    with address.listener, open_project(folder, options) as project, suppress(KeyboardInterrupt):
        server = server_for(project, address)
        print("\n".join(_greeting(project, address)), flush=True)
        server.run([address.listener])


def _greeting(project: "Project", address: "Address") -> list[str]:
    from ecgnoise.terminal import aligned, counted

    workflow = project.workflow
    size = f"{counted(len(workflow.windows), 'window')} in {counted(len(project.recordings), 'file')}"
    tested = f", {len(workflow.queues.test_set):,} of them the test set" if workflow.queues.test_set else ""
    lines = [f"{size}{tested}. Labels are saved in {project.path}.", *project.notes]
    if not address.is_private:
        lines.append(
            "Warning: other computers can connect, unencrypted; use a trusted network or an HTTPS proxy."
        )
    if len(workflow.raters) == 1:
        return [*lines, "", f"Open {address.link(workflow.raters[0])}", "", "Keep it secret. Ctrl+C stops."]
    links = aligned([(rater.name, rater.role, address.link(rater)) for rater in workflow.raters])
    return [*lines, "", links, "", "Give each rater their own link alone. Ctrl+C stops."]


def _export(folder: Path, db: Path | None, out: Path, expert_only: bool) -> None:
    from ecgnoise.outputs import writing_file
    from ecgnoise.terminal import counted
    from ecgnoise.tools.label import export
    from ecgnoise.tools.label.database import settings_of
    from ecgnoise.tools.label.project import open_labels

    folder, out = folder.expanduser(), out.expanduser()
    if out.suffix.lower() != ".csv":
        raise EcgNoiseError(f"The export is a CSV table; end its name in .csv, not as {out.name}.")
    if out.exists() and not export.is_export(out):
        raise EcgNoiseError(f"{out} is not an earlier export, and is not overwritten; give another name.")
    with writing_file(out) as staged, open_labels(folder, db) as labels:
        rows, settings = export.label_rows(labels, expert_only=expert_only), settings_of(labels)
        omissions = export.omissions(labels)
        if not rows:
            who = "the expert" if expert_only else "the expert or two pre-screeners"
            nothing = f"No window of the files in {folder} has been judged by {who} yet; label some first."
            raise EcgNoiseError(" ".join([nothing, *omissions]))
        staged.write_bytes(export.labels_csv(rows))
    print(f"Wrote {counted(len(rows), 'window')} to {out}.", *omissions, "To train on them:", sep="\n")
    # A table's name is looked for in the records' folder first, so only a full path is safe from elsewhere.
    table = out.name if out.parent.resolve() == folder.resolve() else out.absolute()
    print(*(f"  {command}" for command in export.next_commands(folder, table, settings)), sep="\n")
