"""A study's page: its warnings, its findings and its sections, from the stored predictions alone."""

import shlex
from collections.abc import Sequence
from dataclasses import replace

from ecgnoise.analysis.named import metric_titles
from ecgnoise.errors import unknown
from ecgnoise.grid.study import DataSummary, Score, Study
from ecgnoise.report import exhibits
from ecgnoise.report.arms import StudyArm, arms_of, by_records, dataset_name, marks_of
from ecgnoise.report.commands import as_typed, commands, folder_name
from ecgnoise.report.conditions import MEANINGS, NOISELESS
from ecgnoise.report.findings.carry_over import carry_over_findings
from ecgnoise.report.findings.corruptions import suite_findings
from ecgnoise.report.findings.further_sets import further_set_findings
from ecgnoise.report.findings.noise import curve_findings, noise_findings, quality_findings
from ecgnoise.report.findings.training import fold_findings, model_findings, training_findings
from ecgnoise.report.further_sets import FurtherSet, further_sets
from ecgnoise.report.papers import paper_findings, paper_sections
from ecgnoise.report.parts import (
    Card,
    Certainty,
    Exhibit,
    Finding,
    Group,
    Listing,
    Page,
    Paragraph,
    Section,
    generated_notices,
    group,
)
from ecgnoise.report.sections.classes import area_table, classes_section
from ecgnoise.report.sections.corruptions import corruptions_section, first_screen
from ecgnoise.report.sections.curves import calibration_section, curves_section
from ecgnoise.report.sections.detection import detection_section
from ecgnoise.report.sections.further_sets import further_set_exhibits, further_sets_section
from ecgnoise.report.sections.groups import groups_section
from ecgnoise.report.sections.records import records_section, signals_section
from ecgnoise.report.sections.robustness import leakage_section, models_section, robustness_section
from ecgnoise.report.sections.scores import for_each, heat_maps, scores_section, seed_table
from ecgnoise.report.suites import Suite, corruption_suites
from ecgnoise.report.tables import Table
from ecgnoise.report.wording import WARNING, listed, quoted
from ecgnoise.terminal import counted
from ecgnoise.user_code.copies import kept_code

_MOST_NAMED = 6
_METHOD = (
    exhibits.MACRO_F1,
    Paragraph(
        "AUROC and AUPRC",
        "are the areas under the ROC curve and the precision-recall curve (the average precision) of each "
        "class against the rest. Where no class is named, they are means over the classes.",
    ),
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
        "if, under some test condition, the whole interval of its macro F1 (its AUROC, for a judge of "
        "quality or in a study scored by an area) lies above the best that guessing can reach. Until then it "
        "tests no claim of a paper.",
    ),
)
_MIXTURE = Paragraph(
    "The mixture at 5 to 10 dB",
    "is that of Venton et al. 2021: bw, em and ma together are brought to that SNR, and each part keeps the "
    "strength that it has in the mixture. The parts thus differ in SNR.",
)
_THRESHOLDS = Paragraph(
    "A label is given",
    "from a threshold for each class, which is the one with the best F1 on that model's validation records. "
    "The same thresholds serve under every test condition. AUROC and AUPRC do not depend on them.",
)


def study_page(study: Study) -> Page:
    arms = arms_of(study.scores, study.metric)
    suites, further = corruption_suites(arms, study.reference), further_sets(arms, study)
    highlights, main_table = first_screen(suites)
    sections = [
        _findings_section(study, cards(study, arms, suites, further)),
        leakage_section(arms),
        detection_section(arms),
        *paper_sections(arms, study),
        corruptions_section(arms, suites, main_table),
        further_sets_section(further),
        scores_section(arms),
        curves_section(arms),
        robustness_section(arms),
        models_section(arms),
        groups_section(arms),
        classes_section(arms),
        calibration_section(arms),
        signals_section(arms, study.examples),
        records_section(arms),
        _unfinished_section(study),
        _method_section(arms),
        _reproduce_section(study),
    ]
    opening = [Paragraph(f"{dataset_name(peers)}:", _described(peers[0])) for peers in by_records(arms)]
    return Page(
        "Noise study",
        study.folder.resolve().name,
        f"What {'noise and faults cost' if suites else 'noise costs'} these ECG classifiers",
        opening,
        notices(study, arms),
        sections,
        simulated=any(score.simulated for score in (*study.scores, *study.missing)),
        highlights=highlights,
        main_table=main_table,
    )


def following(study: Study, metric: str | None, reference: str | None) -> Study:
    """Return the study with another metric, or another reference for mCE, for its report to follow."""
    metrics = {name: None for one in study.scores for name in metric_titles(one.data.classes)}
    if metric and metrics and metric not in metrics:
        raise unknown("metric", metric, metrics)
    plain = [one for one in study.scores if one.settings["train_on"] in NOISELESS]
    models = {name: None for one in plain for name in (one.settings["model"], one.panel.model)}
    if reference and reference not in models:
        raise unknown("model trained on clean signals", reference, models)
    return replace(study, metric=metric or study.metric, reference=reference or study.reference)


def shareable_exhibits(study: Study) -> list[Exhibit]:
    """Return the report's main figures and tables, for a dashboard. None holds an ECG or a record's id."""
    arms = arms_of(study.scores, study.metric)
    sections = (
        corruptions_section(arms, corruption_suites(arms, study.reference)),
        curves_section(arms),
        robustness_section(arms),
        models_section(arms),
        groups_section(arms),
    )
    groups = [part for section in sections for part in section.parts if isinstance(part, Group)]
    groups += for_each(arms, lambda arm: (seed_table(arm), area_table(arm)))
    groups += [one for further in further_sets(arms, study) for one in group(further_set_exhibits(further))]
    return [*heat_maps(arms), *(exhibit for one in groups for exhibit in one.exhibits)]


def _described(arm: StudyArm) -> str:
    if arm.data.folds > 1 or not arm.first.predictions:
        return f"{exhibits.described(arm.data)}, {counted(arm.data.folds, 'fold')}."
    tested = counted(len(arm.first.predictions.ids), "test second" if arm.data.by_second else "test record")
    return f"{exhibits.described(arm.data)}; one fixed split, with {tested}."


def _method_section(arms: Sequence[StudyArm]) -> Section:
    parts = list(_METHOD)
    if any(test.level and test.level.is_papers for arm in arms for test in arm.tests.values()):
        parts.append(_MIXTURE)
    several = [one for arm in arms for one in arm.scores if one.data.multilabel and one.predictions]
    untuned = [one for one in several if one.predictions and one.predictions.thresholds is None]
    if len(untuned) < len(several):
        parts.append(_THRESHOLDS)
    if untuned:
        text = "from a probability of 0.5, as its cells kept no answers for validation records."
        parts.append(Paragraph(f"For {_datasets(untuned)}, a label is given", text))
    return Section("method", "Method", "", parts)


def _findings_section(study: Study, found: Sequence[Card]) -> Section:
    if not found:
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


def cards(
    study: Study, arms: Sequence[StudyArm], suites: Sequence[Suite] = (), further: Sequence[FurtherSet] = ()
) -> list[Card]:
    found = []
    for peers in by_records(arm for arm in arms if arm.counts):
        if across := [*quality_findings(peers), *model_findings(peers)]:
            marks = tuple(dict.fromkeys(mark for arm in peers for mark in arm.marks))
            found.append(
                Card(
                    f"Across models, {dataset_name(peers)}" if len(peers) > 1 else dataset_name(peers),
                    marks,
                    across,
                )
            )
        for arm in peers:
            findings = [
                *(one for suite in suites if suite.arm is arm for one in suite_findings(suite, study)),
                *(one for other in further if other.arm is arm for one in further_set_findings(other)),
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
    planned = [*study.scores, *study.elsewhere, *study.missing]
    found = []
    if simulated := _datasets([score for score in planned if score.simulated]):
        text = (
            f"The records or the noise of {simulated} are simulated. Such scores say nothing about real ECGs."
        )
        found.append(Paragraph("Simulated data.", text))
    found += generated_notices(name for score in planned for name in score.generated)
    found += exhibits.data_notices(
        [_as_tested(score) for score in {one.data.key: one for one in reversed(planned)}.values()]
    )
    found += _left_out_notices(study)
    for name, data in {score.test_set: score.data for score in study.elsewhere}.items():
        if warnings := [note.removeprefix(WARNING) for note in data.notes if note.startswith(WARNING)]:
            found.append(Paragraph(f"The test set {quoted(name)}:", " ".join(warnings)))
    if lacking := [arm.first for arm in arms if arm.metric != study.metric]:
        text = f"There is no {quoted(study.metric)} for {_datasets(lacking)}, which is reported in macro F1."
        found.append(Paragraph("Another metric.", text))
    if idle := [f"{one.name}{one.trained(t)}" for one in arms for t in one.trains if one.caveat(t)]:
        named = "; ".join(list(dict.fromkeys(idle))[:_MOST_NAMED])
        if len(set(idle)) > _MOST_NAMED:
            named += "; and more"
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
        text = f"Finished: {len(planned) - len(study.missing):,} of {counted(len(planned), 'score')}."
        found.append(Paragraph("Unfinished.", f"{text} Failed: {failed:,}." if failed else text))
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


def _as_tested(score: Score) -> DataSummary:
    """With one fixed split, the width of an interval depends on the test records alone."""
    if score.data.folds > 1 or not (answers := score.predictions):
        return score.data
    counts = {name: int(has.sum()) for name, has in zip(answers.classes, answers.truth.T, strict=True)}
    return replace(score.data, counts=counts)


def _left_out_notices(study: Study) -> list[Paragraph]:
    kinds: dict[str, dict[str, list[str]]] = {}
    for one in dict.fromkeys(study.left_out):
        kinds.setdefault(one.dataset, {}).setdefault(one.reason, []).append(one.kind)
    return [
        Paragraph(
            f"Left out for {dataset}:",
            "; ".join(f"{listed(own)} ({why})" for why, own in reasons.items()) + ".",
        )
        for dataset, reasons in kinds.items()
    ]


def _cleans(score: Score) -> bool:
    """A dataset labelled for signal quality has no filters, and nor has one with `cleaning.filter=false`."""
    return "cleaning.highpass_hz" in score.settings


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
    if code := _kept_code(study):
        listings.append(
            Listing("Your own code and the version of every package, in the study's folder", code)
        )
    if settings := _shared_settings(study.scores):
        listings.append(Listing("Settings that do not vary in this study", settings, folded=True))
    return Section("reproduce", "Reproduce", "", [*made, again, *listings])


def _kept_code(study: Study) -> dict[str, str]:
    found = {}
    for folder, run in kept_code(study.folder).items():
        parts = [
            "requirements.txt",
            *([counted(len(run["files"]), "file") + " of yours"] if run["files"] else []),
        ]
        for one in run["repositories"]:
            changes = ", with uncommitted changes" if one["dirty"] else ""
            parts.append(f"{one['folder']} at {one['commit'] or 'no commit'}{changes}")
        found[folder.relative_to(study.folder).as_posix()] = "; ".join(parts)
    return found


def _shared_settings(scores: Sequence[Score]) -> dict[str, str]:
    """Return the settings that have one value wherever they apply."""
    values: dict[str, set[str]] = {}
    for score in scores:
        for key, value in score.settings.items():
            values.setdefault(key, set()).add(str(value))
    return {key: held.pop() for key, held in sorted(values.items()) if len(held) == 1}
