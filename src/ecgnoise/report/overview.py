"""What the report says in words: its warnings, its findings, and what is unfinished."""

from collections.abc import Sequence
from dataclasses import dataclass

from ecgnoise.grid.study import Score, Study
from ecgnoise.report.commands import commands
from ecgnoise.report.conditions import MEANINGS
from ecgnoise.report.findings.curves import curve_findings
from ecgnoise.report.findings.finding import Finding, Standing
from ecgnoise.report.findings.noise import noise_findings
from ecgnoise.report.findings.quality import quality_findings
from ecgnoise.report.findings.strengths import strength_findings
from ecgnoise.report.findings.training import fold_findings, model_findings, training_findings
from ecgnoise.report.subjects import Subject, by_records, dataset_of
from ecgnoise.report.wording import listed
from ecgnoise.terminal import counted

_FEW_RECORDS = 20


@dataclass(frozen=True)
class Notice:
    title: str
    text: str
    commands: tuple[str, ...] = ()


@dataclass(frozen=True)
class Card:
    """The findings about one model, or about several on the same records."""

    title: str
    marks: tuple[str, ...]
    findings: list[Finding]


def cards(study: Study, subjects: Sequence[Subject]) -> list[Card]:
    found = []
    for peers in by_records(subject for subject in subjects if subject.counts):
        if across := [*quality_findings(peers), *model_findings(peers)]:
            marks = tuple(dict.fromkeys(mark for subject in peers for mark in subject.marks))
            found.append(
                Card(
                    f"Across models, {dataset_of(peers)}" if len(peers) > 1 else dataset_of(peers),
                    marks,
                    across,
                )
            )
        for subject in peers:
            findings = [
                *noise_findings(subject, study),
                *training_findings(subject, study),
                *curve_findings(subject),
                *fold_findings(subject, study),
            ]
            if strengths := list(strength_findings(subject)):
                findings = [*strengths, *_answered(findings), *fold_findings(subject, study)]
            elif subject.judges_quality:
                findings = _answered(findings)
            findings.sort(key=lambda finding: finding.standing == Standing.LACKING)
            if findings:
                found.append(Card(subject.title(), subject.marks, findings))
    return found


def _answered(findings: Sequence[Finding]) -> list[Finding]:
    """A study with another question than the cost of noise is not told what it lacks to answer that one."""
    return [finding for finding in findings if finding.standing != Standing.LACKING]


def notices(study: Study, subjects: Sequence[Subject]) -> list[Notice]:
    planned = [*study.scores, *study.missing]
    found = []
    if simulated := _datasets([score for score in planned if score.simulated]):
        text = (
            f"The records or the noise of {simulated} are simulated. Such scores say nothing about real ECGs."
        )
        found.append(Notice("Simulated data.", text))
    for name, partial in dict.fromkeys((score.data.name, score.data.partial) for score in planned):
        if partial:
            found.append(Notice("A partial copy.", f"Only part of {name} was at hand: {partial}."))
    if random := [subject.name for subject in subjects if subject.first.random_weights]:
        text = f"No pretrained weights were used for {listed(dict.fromkeys(random))}."
        found.append(
            Notice("Random weights.", f"{text} These scores are marked, and kept out of the findings.")
        )
    if outdated := [score for subject in subjects if subject.outdated for score in subject.scores]:
        text = (
            f"Made with older data or code than the newest cells: {counted(len(outdated), 'score')}. They "
            "are shown apart, and kept out of the findings. To renew them:"
        )
        found.append(Notice("Outdated scores.", text, commands(study, outdated)))
    if study.missing:
        failed = sum(bool(score.failure) for score in study.missing)
        text = f"Finished: {len(study.scores):,} of {counted(len(planned), 'score')}."
        found.append(Notice("Unfinished.", text + f" Failed: {failed:,}." * bool(failed)))
    if leaky := _datasets([score for score in planned if score.settings.get("leaky_folds")]):
        found.append(
            Notice("Leaky folds.", f"In {leaky}, a patient may be on both sides: its scores are inflated.")
        )
    uncleaned = [subject.first for subject in subjects if not subject.audited and not _cleans(subject.first)]
    if uncleaned:
        text = (
            f"Noise is added to the raw records of {_datasets(uncleaned)}: “clean” means only that none is."
        )
        found.append(Notice("No cleaning.", text))
    rare = [
        f"{name} ({records})"
        for peers in by_records(subjects)
        for name, records in peers[0].data.counts.items()
        if records < _FEW_RECORDS and not peers[0].data.by_second
    ]
    if rare:
        text = f"Intervals are too narrow to trust for a class with under {_FEW_RECORDS} records"
        found.append(Notice("Few records.", f"{text}: {listed(dict.fromkeys(rare))}."))
    return found


def _cleans(score: Score) -> bool:
    """A dataset labelled for signal quality has no cleaning settings."""
    return any(key.startswith("cleaning.") for key in score.settings)


def _datasets(scores: Sequence[Score]) -> str:
    return listed(dict.fromkeys(score.panel.dataset for score in scores)) if scores else ""


def glossary(study: Study) -> dict[str, str]:
    used = {score.settings.get(key) for score in study.scores for key in ("train_on", "test_on")}
    return {name: meaning for name, meaning in MEANINGS.items() if name in used}


def unfinished(study: Study) -> list[tuple[str, str, str]]:
    """Return each unfinished piece of training, its folds, and what stopped it."""
    folds: dict[tuple[str, str], set[int]] = {}
    for score in study.missing:
        panel = score.panel
        model = f"{panel.model} on {panel.transform}, {panel.dataset}"
        job = f"{model}, seed {panel.seed}, trained on {score.train}"
        folds.setdefault((job, score.failure or "not run yet"), set()).add(score.fold)
    return [(job, ", ".join(map(str, sorted(held))), cause) for (job, cause), held in folds.items()]


def shared_settings(scores: Sequence[Score]) -> dict[str, str]:
    """Return the settings that have one value wherever they apply."""
    values: dict[str, set[str]] = {}
    for score in scores:
        for key, value in score.settings.items():
            values.setdefault(key, set()).add(str(value))
    return {key: held.pop() for key, held in sorted(values.items()) if len(held) == 1}
