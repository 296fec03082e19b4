"""A study's page: its warnings, its findings and its sections, from the stored predictions alone."""

import shlex
from collections.abc import Sequence

from ecgnoise.grid.study import Score, Study
from ecgnoise.report import exhibits
from ecgnoise.report.arms import StudyArm, arms_of, by_records, dataset_of, marks_of
from ecgnoise.report.commands import as_typed, commands, folder_name
from ecgnoise.report.conditions import MEANINGS
from ecgnoise.report.findings.carry_over import carry_over_findings
from ecgnoise.report.findings.noise import curve_findings, noise_findings, quality_findings
from ecgnoise.report.findings.training import fold_findings, model_findings, training_findings
from ecgnoise.report.papers import paper_findings, paper_sections
from ecgnoise.report.parts import (
    Card,
    Certainty,
    Finding,
    Listing,
    Page,
    Paragraph,
    Section,
    generated_notices,
    group,
)
from ecgnoise.report.sections.classes import classes_section
from ecgnoise.report.sections.curves import calibration_section, curves_section
from ecgnoise.report.sections.detection import detection_section
from ecgnoise.report.sections.records import records_section, signals_section
from ecgnoise.report.sections.robustness import leakage_section, models_section, robustness_section
from ecgnoise.report.sections.scores import scores_section
from ecgnoise.report.tables import Table
from ecgnoise.report.wording import listed, quoted
from ecgnoise.terminal import counted

_MOST_NAMED = 6
_METHOD = (
    exhibits.MACRO_F1,
    exhibits.intervals_paragraph(
        "the models as they were trained and these draws of noise: it leaves out the luck of training"
    ),
    exhibits.clear_paragraph(
        ", and it has the same sign in every fold (in every seed, where there are several)"
    ),
    Paragraph(
        "A test noise is seen",
        "if the training in this study held that kind of noise, at any level and from any part of its "
        "recording. A mixture is partly seen if training held only some of its kinds. What pretrained "
        "weights saw before that is not counted.",
    ),
    Paragraph(
        "A model has learnt",
        "if, under some test condition, the whole interval of its macro F1 (for a judge of quality, its "
        "AUROC) lies above the best that guessing can reach. Until then it tests no claim of a paper.",
    ),
    Paragraph(
        "The paper's levels",
        "are those of Venton et al. 2021: the mixture of bw, em and ma is brought to 5–10 dB, and each part "
        "keeps the strength that it has in the mixture. The parts thus differ in SNR.",
    ),
)


def study_page(study: Study) -> Page:
    arms = arms_of(study.scores)
    sections = [
        _findings_section(study, arms),
        leakage_section(arms),
        detection_section(arms),
        *paper_sections(arms, study),
        scores_section(arms),
        curves_section(arms),
        robustness_section(arms),
        models_section(arms),
        classes_section(arms),
        calibration_section(arms),
        signals_section(arms, study.examples),
        records_section(arms),
        _unfinished_section(study),
        Section("method", "Method", "", _METHOD),
        _reproduce_section(study),
    ]
    opening = [
        Paragraph(
            f"{dataset_of(peers)}:", f"{exhibits.described(peers[0].data)}, {peers[0].data.folds} folds."
        )
        for peers in by_records(arms)
    ]
    return Page(
        "Noise study",
        study.folder.resolve().name,
        "What noise costs these ECG classifiers",
        opening,
        notices(study, arms),
        sections,
        simulated=any(score.simulated for score in (*study.scores, *study.missing)),
    )


def _findings_section(study: Study, arms: Sequence[StudyArm]) -> Section:
    if not (found := cards(study, arms)):
        nothing = "No score is finished yet, so there is nothing to report."
        text = "No finding can rest on these scores." if study.scores else nothing
        return Section("findings", "Findings", "", [Paragraph("", text)])
    used = {score.settings.get(key) for score in study.scores for key in ("train_on", "test_on")}
    notes = [exhibits.glossary_paragraph({name: text for name, text in MEANINGS.items() if name in used})]
    if any(finding.commands for card in found for finding in card.findings):
        notes.append(Paragraph("", _where_to_run(study), small=True))
    return Section("findings", "Findings", "", [*found, *notes])


def _where_to_run(study: Study) -> str:
    return f"Run this page's commands in the folder that holds {quoted(folder_name(study))}."


def cards(study: Study, arms: Sequence[StudyArm]) -> list[Card]:
    found = []
    for peers in by_records(arm for arm in arms if arm.counts):
        if across := [*quality_findings(peers), *model_findings(peers)]:
            marks = tuple(dict.fromkeys(mark for arm in peers for mark in arm.marks))
            found.append(
                Card(
                    f"Across models, {dataset_of(peers)}" if len(peers) > 1 else dataset_of(peers),
                    marks,
                    across,
                )
            )
        for arm in peers:
            findings = [
                *noise_findings(arm, study),
                *training_findings(arm, study),
                *carry_over_findings(arm),
                *curve_findings(arm),
                *fold_findings(arm, study),
            ]
            if papers_own := paper_findings(arm):
                findings = [*papers_own, *_answered(findings), *fold_findings(arm, study)]
            elif arm.judges_quality:
                findings = _answered(findings)
            findings.sort(key=lambda finding: finding.certainty == Certainty.LACKING)
            if findings:
                found.append(Card(arm.title(), arm.marks, findings))
    return found


def _answered(findings: Sequence[Finding]) -> list[Finding]:
    """A study with another question than the cost of noise is not told what it lacks to answer that one."""
    return [finding for finding in findings if finding.certainty != Certainty.LACKING]


def notices(study: Study, arms: Sequence[StudyArm]) -> list[Paragraph]:
    planned = [*study.scores, *study.missing]
    found = []
    if simulated := _datasets([score for score in planned if score.simulated]):
        text = (
            f"The records or the noise of {simulated} are simulated. Such scores say nothing about real ECGs."
        )
        found.append(Paragraph("Simulated data.", text))
    found += generated_notices(name for score in planned for name in score.generated)
    found += exhibits.data_notices([score.data for score in planned])
    if idle := [f"{one.name}{one.trained(t)}" for one in arms for t in one.trains if one.caveat(t)]:
        named = "; ".join(list(dict.fromkeys(idle))[:_MOST_NAMED]) + "; and more" * (len(idle) > _MOST_NAMED)
        text = "These models do not clearly beat guessing under any test condition, so they test no claim"
        found.append(Paragraph("Not learnt.", f"{text}: {named}."))
    if random := [arm.name for arm in arms if arm.first.random_weights]:
        text = f"No pretrained weights were used for {listed(dict.fromkeys(random))}."
        found.append(
            Paragraph("Random weights.", f"{text} These scores are marked, and kept out of the findings.")
        )
    if outdated := [score for arm in arms if arm.outdated for score in arm.scores]:
        text = (
            f"Made with older data or code than the newest cells: {counted(len(outdated), 'score')}. They "
            "are shown apart, and kept out of the findings. To renew them:"
        )
        found.append(Paragraph("Outdated scores.", text, commands(study, outdated)))
    if study.missing:
        failed = sum(bool(score.failure) for score in study.missing)
        text = f"Finished: {len(study.scores):,} of {counted(len(planned), 'score')}."
        found.append(Paragraph("Unfinished.", text + f" Failed: {failed:,}." * bool(failed)))
    if leaky := _datasets([score for score in planned if score.settings.get("leaky_folds")]):
        found.append(
            Paragraph("Leaky folds.", f"In {leaky}, a patient may be on both sides: its scores are inflated.")
        )
    uncleaned = [arm.first for arm in arms if not _cleans(arm.first)]
    if uncleaned:
        text = (
            f"Noise is added to the raw records of {_datasets(uncleaned)}: “clean” means only that none is."
        )
        found.append(Paragraph("No cleaning.", text))
    return found


def _cleans(score: Score) -> bool:
    """A dataset labelled for signal quality has no cleaning settings."""
    return any(key.startswith("cleaning.") for key in score.settings)


def _datasets(scores: Sequence[Score]) -> str:
    return listed(dict.fromkeys(score.panel.dataset for score in scores)) if scores else ""


def _unfinished_section(study: Study) -> Section:
    """List each unfinished piece of training, its folds, and what stopped it."""
    folds: dict[tuple[str, str], set[int]] = {}
    for score in study.missing:
        panel = score.panel
        model = f"{panel.model} on {panel.transform}, {panel.dataset}"
        job = f"{model}, seed {panel.seed}, trained on {score.train}"
        folds.setdefault((job, score.failure or "not run yet"), set()).add(score.fold)
    rows = [(job, ", ".join(map(str, sorted(held))), cause) for (job, cause), held in folds.items()]
    table = Table(
        "unfinished", "Cells without a score", "", marks_of(study.missing), ["Model", "Folds", "State"], rows
    )
    finishing = Paragraph("", f"{_where_to_run(study)} To finish them:", commands(study, study.missing))
    return Section("unfinished", "Unfinished", "", [*group([table]), finishing] if rows else [])


def _reproduce_section(study: Study) -> Section:
    made = [Paragraph("", "These commands made the results:", as_typed(study))] if study.commands else []
    again = Paragraph(
        "",
        f"This writes the page again from the stored predictions. {_where_to_run(study)}",
        [shlex.join(["ecgnoise", "report", folder_name(study)])],
    )
    software = {**study.environment, **({"precision": study.precision} if study.precision else {})}
    listings = [Listing("Software and hardware", software)]
    if settings := _shared_settings(study.scores):
        listings.append(Listing("Settings that do not vary in this study", settings, folded=True))
    return Section("reproduce", "Reproduce", "", [*made, again, *listings])


def _shared_settings(scores: Sequence[Score]) -> dict[str, str]:
    """Return the settings that have one value wherever they apply."""
    values: dict[str, set[str]] = {}
    for score in scores:
        for key, value in score.settings.items():
            values.setdefault(key, set()).add(str(value))
    return {key: held.pop() for key, held in sorted(values.items()) if len(held) == 1}
