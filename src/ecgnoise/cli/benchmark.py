"""`ecgnoise benchmark` and `ecgnoise write-benchmark`."""

import re
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from ecgnoise.cli.audit import ReplaceOwn
from ecgnoise.cli.options import DataFlag, Trust, names_in
from ecgnoise.errors import EcgNoiseError

Root = Annotated[Path | None, typer.Option(help="The folder of PTB-XL, if it is not in the data folder.")]
Task = Annotated[
    str, typer.Option(help="PTB-XL's labels: superclass, subclass, diagnostic, form, rhythm or all.")
]
Validation = Annotated[
    bool, typer.Option("--validation", help="Take fold 9 in place of fold 10, while you are still choosing.")
]


def benchmark(
    models: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[MODEL...]",
            help="A study, an .onnx file, a trained model's folder, module:function, a folder of answers, "
            "or a .json file of scores. With none, the leaderboard is printed.",
        ),
    ] = None,
    classes: Annotated[
        str | None,
        typer.Option(help="The classes of the model's outputs, in order; by default NORM,MI,STTC,CD,HYP."),
    ] = None,
    trained_on: Annotated[
        str | None,
        typer.Option(help="The suite's kinds that the model's training had, such as em,clip, or none."),
    ] = None,
    name: Annotated[str | None, typer.Option(help="The model's name in the ranking.")] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="MODEL", help="What mCE is taken against; by default xresnet1d101, trained clean."
        ),
    ] = None,
    task: Task = "superclass",
    validation: Validation = False,
    root: Root = None,
    out: Annotated[
        Path, typer.Option("--out", "-o", help="The folder that gets a file of scores for each model.")
    ] = Path("outputs/benchmark"),
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace other scores of the same name in --out.")
    ] = False,
    data: DataFlag = None,
    trust: Trust = None,
) -> None:
    """Score 12-lead classifiers on PTB-XL-C, the benchmark of robustness, and rank them."""
    from ecgnoise.tools.benchmark.scores import REFERENCE, check_alike, leaderboard, ranking, reference_among

    known = leaderboard()
    if not models:
        print(ranking([one.against(reference_among(known, one.fingerprint)) for one in known]))
        return
    if name and len(models) > 1:
        raise EcgNoiseError("Several models cannot share --name; score them one by one.")

    from ecgnoise.outputs import Output
    from ecgnoise.tools.benchmark.benchmark import entries_of, open_reference
    from ecgnoise.tools.benchmark.suite import open_suite

    kinds = () if trained_on == "none" else names_in(trained_on)
    with Output(out, "scores").claimed():
        suite = cache(partial(open_suite, root, data, task, validation=validation))
        against, entries, files = open_reference(reference, suite, trust or ()), [], dict[str, str]()
        for model in models:
            for entry in entries_of(model, suite, names_in(classes), kinds, name, trust or ()):
                entries.append(entry)
                files[_file_name(entry.name, entry.text(), files, None if overwrite else out)] = entry.text()
        with Output(out, "scores", overwrite=overwrite).writing() as stage:
            for file, text in files.items():
                (stage / file).write_text(text)
    check_alike(entries)
    names, fingerprint = {one.name for one in entries}, entries[0].fingerprint
    entries += [one for one in known if one.fingerprint == fingerprint and one.name not in names]
    against = against or reference_among(entries, fingerprint)
    print(ranking([entry.against(against) for entry in entries]))
    if not against:
        print(
            f"\nmCE needs {REFERENCE} on these very records; train it with `ecgnoise train "
            "experiment=ptbxl_c`, and add --reference outputs/ptbxl_c."
        )
    print(f"\nThe scores are in {out}: {', '.join(files)}")


def _file_name(name: str, text: str, taken: dict[str, str], folder: Path | None) -> str:
    """Minutes of scoring are not lost to a namesake: other scores of the same name keep their file."""
    stem = re.sub(r"[^\w.=]+", "-", name, flags=re.ASCII).strip("-.")[:100] or "model"
    for number in count(1):
        file = f"{stem}.json" if number == 1 else f"{stem}-{number}.json"
        there = folder / file if folder else None
        is_free = not there or not there.exists() or (there.is_file() and there.read_bytes() == text.encode())
        if is_free and file.casefold() not in map(str.casefold, taken):
            break
    return file


def write_benchmark(
    out: Annotated[
        Path, typer.Argument(metavar="DIR", help="The folder to write; all of PTB-XL's takes 8 GB.")
    ],
    task: Task = "superclass",
    validation: Validation = False,
    root: Root = None,
    overwrite: ReplaceOwn = False,
    data: DataFlag = None,
) -> None:
    """Write PTB-XL-C's corrupted test records as NumPy files, for use in another framework."""
    from ecgnoise.tools.benchmark.suite import ABOUT, open_suite

    suite = open_suite(root, data, task, validation=validation)
    suite.write(out, overwrite=overwrite)
    print(
        f"{suite.title}.\n{out} has {len(suite.conditions)} arrays and labels.csv, which {ABOUT} describes."
    )
    print("Save your answers under the same names in another folder, and give it to `ecgnoise benchmark`.")
