"""The `ecgnoise` command. Each subcommand imports its heavy parts only when it runs."""

import sys
import warnings
from collections.abc import Sequence

import typer

from ecgnoise.cli.analyze import analyze
from ecgnoise.cli.audit import audit
from ecgnoise.cli.beats import beats
from ecgnoise.cli.benchmark import benchmark, write_benchmark
from ecgnoise.cli.corrupt import corrupt
from ecgnoise.cli.denoise import denoise, harvest
from ecgnoise.cli.info import download, info
from ecgnoise.cli.label import label
from ecgnoise.cli.predict import export, predict
from ecgnoise.cli.report import dashboard, report
from ecgnoise.cli.screen import screen
from ecgnoise.cli.stress import stress
from ecgnoise.cli.train import EPILOG, train
from ecgnoise.cli.train_shipped import (
    train_denoiser,
    train_detector,
    train_electrodes,
    train_screener,
    tune_screener,
)
from ecgnoise.errors import EcgNoiseError, explain, naming_missing_packages
from ecgnoise.terminal import print_in_any_encoding

app = typer.Typer(
    help="Measure what noise costs an ECG classifier, and win it back.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.command(epilog=EPILOG)(train)
app.command(
    "sweep",
    epilog=EPILOG,
    help="Train and test every combination of settings, as in experiment=venton2021. The same as `train -m`.",
)(train)
for _command in (
    benchmark,
    write_benchmark,
    audit,
    stress,
    predict,
    export,
    corrupt,
    analyze,
    screen,
    tune_screener,
    train_screener,
    denoise,
    harvest,
    train_denoiser,
    train_electrodes,
    beats,
    train_detector,
    label,
    info,
    download,
    report,
    dashboard,
):
    app.command()(_command)


@app.callback()
def _options() -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command; a user's mistake ends in one sentence and a non-zero exit."""
    print_in_any_encoding()
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    # Hydra's completion calls the bare program.
    if arguments[:1] in (["-sc"], ["--shell-completion"]):
        arguments.insert(0, "train")
    try:
        with naming_missing_packages():
            app(args=arguments, prog_name="ecgnoise")
    except (EcgNoiseError, OSError) as error:
        sys.exit(f"Error: {explain(error)}")
