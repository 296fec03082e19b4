"""The `ecgnoise` command. Each subcommand imports its heavy parts only when it runs."""

import sys
import warnings
from collections.abc import Sequence

import typer

from ecgnoise.cli.audit import audit
from ecgnoise.cli.corrupt import corrupt
from ecgnoise.cli.download import download
from ecgnoise.cli.label import label
from ecgnoise.cli.predict import export, predict
from ecgnoise.cli.report import report
from ecgnoise.cli.screen import screen
from ecgnoise.cli.screen_training import train_screener, tune_screener
from ecgnoise.cli.study import EPILOG, sweep, train
from ecgnoise.errors import EcgNoiseError, explain

app = typer.Typer(
    help="Measure what noise costs an ECG classifier, and win it back.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(epilog=EPILOG)(train)
app.command(epilog=EPILOG)(sweep)
for _command in (
    audit,
    predict,
    export,
    corrupt,
    screen,
    tune_screener,
    train_screener,
    label,
    download,
    report,
):
    app.command()(_command)


@app.callback()
def _options() -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command; a user's mistake ends in one sentence and a non-zero exit."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    try:
        app(args=arguments, prog_name="ecgnoise")
    except (EcgNoiseError, OSError) as error:
        sys.exit(f"Error: {explain(error)}")
