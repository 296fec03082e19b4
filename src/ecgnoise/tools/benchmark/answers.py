"""The answers of an outside model: from a function, or from files that another framework wrote."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError

import numpy as np

from ecgnoise.analysis.bootstrap import bootstrap
from ecgnoise.analysis.metrics import Floats
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.datasets.folder.table import text_rows, tidy
from ecgnoise.dsp.cleaning import UNFILTERED
from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning
from ecgnoise.hashing import digest
from ecgnoise.inference.card import ModelCard
from ecgnoise.inference.classifier import prepare
from ecgnoise.inference.shipped import trained_on
from ecgnoise.io.channels import STANDARD_LEADS, select_leads
from ecgnoise.io.contents import decode
from ecgnoise.io.record import Record
from ecgnoise.tools.audit.checks import call
from ecgnoise.tools.audit.models import AuditedModel
from ecgnoise.tools.benchmark.suite import Signals, SuiteRecords

_BATCH = 32
_ENDINGS = (".npy", ".csv")


def answers_of_model(
    model: AuditedModel, suite: SuiteRecords, classes: Sequence[str] | None
) -> dict[str, Floats]:
    """Return records × classes for each condition. AUROC needs only their order, so logits will do."""
    if card := model.card:
        _refuse_leak(card, suite, model.name)
    classes = classes or (card.classes if card else suite.classes)
    columns, found = _columns(classes, suite), {}
    for name, signals in suite.signals():
        batches = (signals[start : start + _BATCH] for start in range(0, len(signals), _BATCH))
        outputs = []
        for batch in batches:
            outputs.append(call(model.predict, _as_trained(card, batch, suite.fs) if card else batch.copy()))
            _check_width(outputs[-1], classes, model.name)
        found[name] = np.concatenate(outputs)[:, columns]
    return found


def holds_answers(folder: Path) -> bool:
    return any((folder / f"clean{ending}").is_file() for ending in _ENDINGS)


def answers_in_files(folder: Path, suite: SuiteRecords, classes: Sequence[str] | None) -> dict[str, Floats]:
    found = {}
    for name in suite.conditions:
        files = [file for ending in _ENDINGS if (file := folder / f"{name}{ending}").is_file()]
        if len(files) != 1:
            raise EcgNoiseError(
                f"{folder} has {len(files)} files of answers for {name}; give one, such as {name}.npy or "
                f"{name}.csv, for each of the {len(suite.conditions)} conditions."
            )
        (file,) = files
        scores = _from_table(file, suite) if file.suffix == ".csv" else _from_array(file, suite, classes)
        if not np.isfinite(scores).all():
            raise EcgNoiseError(f"{file} holds NaN or infinity; give a score for every record and class.")
        found[name] = scores
    return found


def warn_if_misordered(clean: Predictions, name: str) -> None:
    """Columns in another order, or another rate or unit, give a low score that looks like a result."""
    estimates = bootstrap(clean)
    if poor := [label for label in clean.classes if estimates[f"auroc_{label}"].interval[1] < 0.5]:
        text = f"On clean records, {name} is worse than chance for {', '.join(poor)}; check that its columns "
        text += f"are {', '.join(clean.classes)} or name their classes, and that it takes mV at 100 Hz."
        warnings.warn(text, EcgNoiseWarning, stacklevel=4)


def _as_trained(card: ModelCard, batch: Signals, fs: float) -> Signals:
    """Our own models get their leads, rate and length as in `predict`, or unfiltered as in their study."""
    excerpts = (
        card.preparation.excerpt(select_leads(Record(one, fs, STANDARD_LEADS), card.leads)) for one in batch
    )
    return np.stack(
        [prepare(card, one, clean=card.cleaning == UNFILTERED) for one in excerpts], dtype=np.float32
    )


def _refuse_leak(card: ModelCard, suite: SuiteRecords, name: str) -> None:
    """A card does not tell training from validation records, so only the test records can be checked."""
    if suite.job.data.corpus.scores_validation:
        return
    training = trained_on(card)
    if seen := sum(training.holds_digests([one.content, digest(one.entry.id)]) for one in suite.members):
        raise EcgNoiseError(
            f"{name} was trained on {seen:,} of the benchmark's test records; train it with "
            "dataset.split=official."
        )


def _columns(classes: Sequence[str], suite: SuiteRecords, source: object = "The model") -> list[int]:
    given = [name.casefold() for name in classes]
    if wrong := [name for name in suite.classes if given.count(name.casefold()) != 1]:
        raise EcgNoiseError(
            f"{source} has the classes {', '.join(classes)}, and needs {', '.join(wrong)} just once; give a "
            "score for each class of the task, or choose another task."
        )
    return [given.index(name.casefold()) for name in suite.classes]


def _check_width(scores: Floats, classes: Sequence[str], source: object) -> None:
    if scores.shape[1] != len(classes):
        raise EcgNoiseError(
            f"{source} gives {scores.shape[1]} scores for a record, and the classes are "
            f"{', '.join(classes)}; name the classes of its columns, in order."
        )


def _from_array(file: Path, suite: SuiteRecords, classes: Sequence[str] | None) -> Floats:
    try:
        scores = np.load(file, allow_pickle=False, mmap_mode="r")
        is_table = scores.ndim == 2 and scores.dtype.kind in "biuf"
    except (ValueError, EOFError, AttributeError, SyntaxError, TokenError):
        is_table = False
    if not is_table:
        raise EcgNoiseError(
            f"{file} is no array of records × classes; save the model's answers with numpy.save."
        )
    _check_count(len(scores), suite, file)
    _check_width(scores, classes or suite.classes, file)
    return np.array(scores[:, _columns(classes or suite.classes, suite)], np.float64)


def _from_table(file: Path, suite: SuiteRecords) -> Floats:
    """The header names the classes. With a column `record`, the rows may have any order."""
    # numpy.savetxt marks its header as a comment.
    text = decode(file.read_bytes()).removeprefix("#")
    separator = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    lines = [list(map(tidy, row)) for row in text_rows(file, text, separator)]
    header, *rows = [row for row in lines if any(row)] or [[]]
    columns = _columns(header, suite, f"The first row of {file}")
    if any(len(row) != len(header) for row in rows):
        raise EcgNoiseError(f"The rows of {file} are not all as long as its first; write the table again.")
    _check_count(len(rows), suite, file)
    if key := next((name for name in header if name.casefold() in ("record", "ecg_id")), None):
        by_id = {row[header.index(key)].removesuffix(".0").lstrip("0") or "0": row for row in rows}
        if absent := [one for one in suite.ids if one not in by_id]:
            raise EcgNoiseError(
                f"{file} has no row for record {absent[0]}; answer the records of labels.csv."
            )
        rows = [by_id[one] for one in suite.ids]
    try:
        point = "," if separator != "," else "."
        return np.array([[float(row[at].replace(point, ".")) for at in columns] for row in rows])
    except ValueError as error:
        raise EcgNoiseError(
            f"{file} has a score that is no number ({error}); write the table again."
        ) from error


def _check_count(rows: int, suite: SuiteRecords, file: Path) -> None:
    if rows != len(suite.ids):
        raise EcgNoiseError(
            f"{file} has {rows:,} answers, for {len(suite.ids):,} records; give the same --root, --task and "
            "--validation as when the test set was written."
        )
