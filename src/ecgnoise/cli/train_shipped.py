"""The commands that train a shipped model again, and `ecgnoise tune-screener`."""

import os
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.cli.options import DataFlag, FileRate, Overwrite, Partial, Unit, names_in
from ecgnoise.cli.screen_options import Need, NeedFlag
from ecgnoise.errors import EcgNoiseError, unknown
from ecgnoise.files import data_folder
from ecgnoise.outputs import writing_file
from ecgnoise.terminal import counted

Out = Annotated[
    Path, typer.Option("--out", "-o", metavar="MODEL", help="The file to write, such as lab.safetensors.")
]
Steps = Annotated[
    int | None,
    typer.Option(min=1, help="The number of training steps; by default as many as the shipped model had."),
]
Seed = Annotated[
    int,
    typer.Option(
        min=0,
        help="The random seed for the order of the training examples, and for those that are simulated.",
    ),
]


def tune_screener(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of records that were labelled.")],
    out: Out,
    labels: Annotated[
        Path | None, typer.Option(metavar="CSV", help="The labels; by default labels.csv in DIR.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(help="The screener to start from; by default the shipped one.")
    ] = None,
    leads: Annotated[str | None, typer.Option(help="Use only these leads, such as II or I,II.")] = None,
    steps: Annotated[int, typer.Option(min=1, help="The number of training steps.")] = 400,
    seed: Seed = 0,
    fs: FileRate = None,
    unit: Unit = None,
    partial: Partial = False,
    overwrite: Overwrite = False,
) -> None:
    """Tune the screener on your own quality labels, and score it before and after on held-out patients."""
    from ecgnoise.datasets.folder import catalog
    from ecgnoise.inference.screener.model import open_screener

    start = open_screener(model)
    _check_out(out, overwrite, "screener", open_screener)
    table = str(labels.absolute() if labels.exists() else labels) if labels else None
    labelled = catalog(
        str(folder), labels=table, leads=names_in(leads), file_fs=fs, unit=unit, partial=partial, folds=1
    )

    from ecgnoise.datasets.public.annotated import annotated
    from ecgnoise.tools.screen.fitting.examples import examples_of
    from ecgnoise.tools.screen.fitting.tuning import check_both_classes, comparison, measures, split, tune

    tuning, held_out = (examples_of(map(annotated, part)) for part in split(labelled))
    known = start.trained_on.marks.union(*(one.marks for one in tuning))
    seen = {
        one.annotated.patient
        for one in held_out
        if start.trained_on.holds_id(one.annotated.id) or not known.isdisjoint(one.marks)
    }
    unseen = [one for one in held_out if one.annotated.patient not in seen]
    known_already = f" ({len(seen):,} more were among its training records)" if seen else ""
    whose = f"The held-out patients that are new to the screener{known_already}"
    check_both_classes([one.unusable for one in unseen], whose)
    print(*labelled.notes, sep="\n")
    for title, examples in (("Tuning on", tuning), ("Held out:", unseen)):
        patients, bad = (
            len({one.annotated.patient for one in examples}),
            sum(bool(one.unusable) for one in examples),
        )
        print(
            f"{title} {counted(len(examples), 'window')} of {counted(patients, 'patient')}, "
            f"{bad:,} of them unacceptable."
        )
    if seen:
        print(
            f"Not scored, as their samples or ids are among the screener's training records: "
            f"{counted(len(seen), 'patient')}."
        )
    with _writing(out, overwrite, "screener", open_screener) as staged:
        tuned = tune(start, tuning, steps, seed)
        tuned.save(staged)
    print(f"\n{comparison(measures(start, unseen), measures(tuned, unseen))}")
    print(f"\nUse it with: ecgnoise screen --model {shlex.quote(str(out))} FILE...")


def train_screener(
    out: Out,
    without: Annotated[
        list[str] | None,
        typer.Option(metavar="SET", help="Leave out a public set, such as cinc2017 or vfdb."),
    ] = None,
    need: NeedFlag = Need.rhythm,
    steps: Steps = None,
    seed: Seed = 0,
    data: DataFlag = None,
    overwrite: Overwrite = False,
) -> None:
    """Train the shipped screener again, from the public sets. No test record is read."""
    from ecgnoise.datasets.public.annotated import SETS, read_set
    from ecgnoise.inference.screener.model import RECORDED, open_screener
    from ecgnoise.noise.registry import named_noise, noise_source

    left_out, root = names_in(without) or [], data or data_folder()
    if stray := [name for name in left_out if name not in SETS]:
        raise unknown("training set", stray[0], SETS)
    if set(left_out) == set(SETS):
        raise EcgNoiseError("--without leaves no set to train on; keep at least one.")
    if left_out and need != Need.rhythm:
        raise EcgNoiseError(
            f"--need {need} starts from the shipped screener, which saw every set; drop --without."
        )
    _check_out(out, overwrite, "screener", open_screener)

    from ecgnoise.tools.screen.fitting import needs, training
    from ecgnoise.tools.screen.fitting.examples import examples_of

    recorded = [named_noise(kind, noise_source(root)) for kind in RECORDED]
    sets, validation = {}, dict[str, list]()
    for name in (name for name in SETS if name not in left_out):
        sets[name], validation[name] = examples_of(read_set(name, root, "train")), []
        for example in examples_of(read_set(name, root, "validation")):
            (validation if training.sets_a_cutoff(name, example) else sets)[name].append(example)
        print(
            f"{name}: {len(sets[name]):,} to train on, {len(validation[name]):,} to set the cutoffs.",
            flush=True,
        )
    design = training.ScreenerDesign(steps=steps or training.ScreenerDesign.steps, seed=seed)
    with _writing(out, overwrite, "screener", open_screener) as staged:
        if need == Need.rhythm:
            screener = training.calibrated(training.train_screener(sets, recorded, design), validation)
        else:
            screener = needs.for_need(
                open_screener(), need.value, sets, recorded, steps or needs.STEPS[need], seed
            )
        screener.save(staged)
    print(f"The screener is {out}")


def train_denoiser(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="MODEL", help="The file to write, such as denoiser.onnx.")
    ],
    steps: Steps = None,
    seed: Seed = 0,
    data: DataFlag = None,
    overwrite: Overwrite = False,
) -> None:
    """Train the shipped denoiser again, from the public sets. No test record is read."""
    from ecgnoise.inference.denoiser import open_denoiser

    _check_out(out, overwrite, "denoiser", open_denoiser)

    from ecgnoise.tools.denoise import training

    root, settings = data or data_folder(), {"steps": steps or training.STEPS, "seed": seed}
    pools, seen = training.training_pools(training.read_training_sets(root))
    pools, seen = training.with_ectopic_beats(pools, seen, root, settings["steps"])
    with _writing(out, overwrite, "denoiser", open_denoiser) as staged:
        training.save_denoiser(training.train_denoiser(pools, **settings), seen, settings, staged)
    print(f"The denoiser is {out}")


def train_detector(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="MODEL", help="The file to write, such as detector.onnx.")
    ],
    steps: Steps = None,
    seed: Seed = 0,
    data: DataFlag = None,
    overwrite: Overwrite = False,
) -> None:
    """Train the shipped beat detector again, from the public sets. No test record is read."""
    from ecgnoise.inference.beats.detector import open_detector

    _check_out(out, overwrite, "detector", open_detector)

    from ecgnoise.tools.beats import training

    root = data or data_folder()
    sets, waves = training.read_training_sets(root), training.read_other_waves(root)
    strips, seen = training.training_strips(sets)
    for name, ids in seen.ids.items():
        print(f"{name}: {counted(len(ids), 'record')} to train on.", flush=True)
    settings = {"steps": steps or training.STEPS, "seed": seed}
    with _writing(out, overwrite, "detector", open_detector) as staged:
        training.save_detector(training.train_detector(strips, waves, **settings), seen, settings, staged)
    print(f"The detector is {out}")


def train_electrodes(
    out: Annotated[
        Path, typer.Option("--out", "-o", metavar="MODEL", help="The file to write, such as electrodes.onnx.")
    ],
    steps: Steps = None,
    seed: Seed = 0,
    data: DataFlag = None,
    overwrite: Overwrite = False,
) -> None:
    """Train the shipped electrode check again, from PTB-XL. No record of its test fold is read."""
    from ecgnoise.inference.electrodes.model import ELECTRODE_CHECK

    _check_out(out, overwrite, ELECTRODE_CHECK.name, ELECTRODE_CHECK.open)

    from ecgnoise.tools.electrodes import training

    records = training.read_records(data or data_folder())
    print(f"PTB-XL: {len(records.folds):,} records of folds 1 to 9.", flush=True)
    settings = {"steps": steps or training.STEPS, "seed": seed}
    with _writing(out, overwrite, ELECTRODE_CHECK.name, ELECTRODE_CHECK.open) as staged:
        check, summary = training.train_check(records, **settings)
        training.save_check(check, records.seen, settings, staged)
    print(f"{summary}\nThe electrode check is {out}")


@contextmanager
def _writing(out: Path, overwrite: bool, kind: str, open_model: Callable[[Path], object]) -> Iterator[Path]:
    """Keep other commands from the file during a training. One may have written it since the first check."""
    with writing_file(out) as staged:
        _check_out(out, overwrite, kind, open_model)
        yield staged


def _check_out(out: Path, overwrite: bool, kind: str, open_model: Callable[[Path], object]) -> None:
    """Fail now, and not after the training."""
    if out.exists():
        try:
            open_model(out)
        except EcgNoiseError as error:
            raise EcgNoiseError(
                f"{out} exists and is no {kind}; give --out the name of a new file."
            ) from error
        if not overwrite:
            raise EcgNoiseError(f"The {kind} {out} exists; give another --out, or add --overwrite.")
    out.parent.mkdir(parents=True, exist_ok=True)
    if not os.access(out.parent, os.W_OK):
        raise EcgNoiseError(f"The folder {out.parent} cannot be written to; give another --out.")
