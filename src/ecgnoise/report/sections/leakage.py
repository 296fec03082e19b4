"""How much a score is inflated when one patient's records may lie on both sides of a fold."""

from collections.abc import Iterator, Sequence

from ecgnoise.analysis.detection import unpaired_difference
from ecgnoise.report.sections.section import Section, group
from ecgnoise.report.subjects import Result, Subject, common_basis, marks_among
from ecgnoise.report.tables import Cell, Table, count, estimated


def _identity(result: Result) -> str:
    settings = result.first.settings
    return str(
        sorted((key, str(value)) for key, value in settings.items() if key not in ("leaky_folds", "seed"))
    )


def _rows(subjects: Sequence[Subject]) -> Iterator[list[Cell]]:
    results = [(subject, key, result) for subject in subjects for key, result in subject.results.items()]
    sound = {
        _identity(result): result for _, _, result in results if not result.first.settings.get("leaky_folds")
    }
    for subject, (train, test), leaky in results:
        twin = sound.get(_identity(leaky)) if leaky.first.settings.get("leaky_folds") else None
        if twin and (basis := common_basis([twin, leaky])):
            kept, leaked = (result.estimate(basis, "accuracy") for result in (twin, leaky))
            paired = kept.pairing == leaked.pairing
            gain = leaked - kept if paired else unpaired_difference(leaked, kept)
            names = subject.name, train, test
            yield [
                *names,
                count(len(basis.folds)),
                estimated(kept),
                estimated(leaked),
                estimated(gain, signed=True),
                "yes" if paired else "no",
            ]


def leakage_section(subjects: Sequence[Subject]) -> Section:
    current = [subject for subject in subjects if not subject.outdated]
    table = Table(
        "leakage",
        "Accuracy with folds by patient, and with leaky folds",
        "Once all folds have run, both are scored on the same records, and the difference is paired.",
        marks_among(current),
        ["Model", "Trained on", "Tested on", "Folds", "By patient", "Leaky", "Inflation", "Paired"],
        list(_rows(current)),
    )
    return Section("leakage", "Leaky folds", "", group([table]))
