"""Which training condition is safest, what it costs, and which model is ahead."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from ecgnoise.report.commands import commands
from ecgnoise.report.contrasts import Block, model_blocks, training_block
from ecgnoise.report.findings.finding import Finding, Standing, gap, standing_of
from ecgnoise.report.subjects import Subject
from ecgnoise.report.wording import counted, listed, with_interval


def training_findings(subject: Subject, folder: Path) -> Iterator[Finding]:
    if subject.audited:
        return
    lead_jobs = [score for score in subject.scores if score.train == subject.lead_train]
    block = training_block(subject)
    if len(subject.trains) == 1:
        other = "all" if subject.plain_train else "clean"
        yield Finding(
            "Which training condition is safest, and at what cost, is not known yet.",
            f"The only one here is {subject.lead_train}.",
            Standing.LACKING,
            commands=commands(folder, lead_jobs, f"train_on={other}"),
        )
    elif not block:
        yield Finding(
            "Which training condition is safest, and at what cost, is not known yet.",
            "No two of them were scored under the same noise on the same folds.",
            Standing.LACKING,
            commands=commands(folder, subject.scores, "test_on=every"),
        )
    else:
        yield _safest(subject, block)
        yield from _cost(subject, block, folder)


def _safest(subject: Subject, block: Block) -> Finding:
    ranking, plain = block.ranking(lambda row: row.worst), subject.plain_train
    best, *others = ranking.order
    rivals = ranking.rivals(best, others)
    if not rivals:
        headline = f"Training on {best} is safest."
    elif rivals == others:
        headline = f"No training condition is clearly safest; {best} has the best worst case."
    else:
        beaten = [train for train in others if train not in rivals]
        headline = (
            f"Training on {best} is safer than on {listed(beaten, 'or')}, "
            f"but not clearly safer than on {listed(rivals, 'or')}."
        )
    against = plain if plain in others else others[0]
    over_noises = block.ranking(lambda row: row.over_noises)
    row = block.rows[best]
    detail = (
        f"Its worst macro F1 over {counted(len(block.tests), 'test condition')} is "
        f"{with_interval(row.worst.estimate)}, under {subject.names[row.worst_test]}. Against training on "
        f"{against}, the worst case differs by {gap(ranking.between(best, against), block.basis)}; "
        f"the mean over noises by {gap(over_noises.between(best, against), block.basis)}."
    )
    if unmatched := [train for train in subject.trains if train not in block.rows]:
        detail += f" Not compared, for lack of the same test conditions: {listed(unmatched)}."
    standing = standing_of(ranking.between(best, other) for other in others)
    return Finding(headline, detail, standing, block.basis)


def _cost(subject: Subject, block: Block, folder: Path) -> Iterator[Finding]:
    best, plain = block.ranking(lambda row: row.worst).order[0], subject.plain_train
    signals = block.rows[best].noiseless_test
    if best == plain:
        return
    if not signals or plain is None or plain not in block.rows:
        jobs = [score for score in subject.scores if score.train == best]
        needed = commands(folder, jobs, f"train_on={_kind_of_plain(subject)}")
        if not signals:
            compared = [score for score in subject.scores if score.train in block.rows]
            needed = needed * (plain not in block.rows) + commands(folder, compared, "test_on=clean")
            needed += commands(folder, jobs, "train_on=clean", "test_on=clean") * (plain not in block.rows)
        yield Finding(
            f"What training on {best} costs on clean signals is not known yet.",
            "It takes a model trained without noise, and both scored on clean signals.",
            Standing.LACKING,
            commands=needed,
        )
        return
    ranking = block.ranking(lambda row: row.noiseless)
    change = ranking.between(best, plain)
    if not change.holds:
        headline = f"Training on {best} has no clear cost on {signals} signals."
    else:
        effect = "lowers" if change.difference.value < 0 else "also raises"
        headline = f"Training on {best} {effect} the score on {signals} signals."
    detail = (
        f"Macro F1 there is {with_interval(ranking.measures[best].estimate)}, against "
        f"{with_interval(ranking.measures[plain].estimate)} when trained on {plain}: a difference of "
        f"{gap(change, block.basis)}."
    )
    yield Finding(headline, detail, standing_of([change]), block.basis)


def _kind_of_plain(subject: Subject) -> str:
    plain = (score.settings["train_on"] for score in subject.scores if score.train == subject.plain_train)
    return str(next(plain, "clean"))


def fold_findings(subject: Subject, folder: Path) -> Iterator[Finding]:
    """Say so where nothing shows the luck of training."""
    folds = {score.fold for score in subject.scores}
    if not subject.audited and len(folds) == len(subject.seeds) == 1 and subject.data.folds > 1:
        every = ",".join(map(str, range(subject.data.folds)))
        yield Finding(
            f"Only one of {subject.data.folds} folds has been run.",
            "A difference counts as a finding once it has the same sign in every fold.",
            Standing.LACKING,
            commands=commands(folder, subject.scores, f"folds_to_run=[{every}]"),
        )


def model_findings(peers: Sequence[Subject]) -> Iterator[Finding]:
    """Compare models on the same records, under the training condition that the most of them share."""
    blocks = model_blocks(peers)
    if not blocks:
        return
    train = max(blocks, key=lambda train: (len(blocks[train].rows), train == peers[0].plain_train))
    block = blocks[train]
    ranking = block.ranking(lambda row: row.over_noises)
    best, *others = ranking.order
    rivals = ranking.rivals(best, others)
    claim = f", but not clearly higher than {listed(rivals, 'or')}" if rivals else ""
    yield Finding(
        f"Under noise, {best} scores highest{claim}.",
        f"Trained on {train}, its macro F1 averages {with_interval(ranking.measures[best].estimate)} over "
        f"the noisy test conditions. Against {others[0]}, which comes next, that is "
        f"{gap(ranking.between(best, others[0]), block.basis)}.",
        standing_of(ranking.between(best, other) for other in others),
        block.basis,
    )
