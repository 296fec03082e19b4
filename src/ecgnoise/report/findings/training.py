"""Which training condition is safest, what it costs, and which model is ahead."""

from collections.abc import Iterator, Sequence

from ecgnoise.grid.study import Study
from ecgnoise.report.arms import StudyArm
from ecgnoise.report.commands import commands
from ecgnoise.report.contrasts import Block, model_blocks, training_block
from ecgnoise.report.findings.claims import gap, joint_certainty
from ecgnoise.report.parts import Certainty, Finding
from ecgnoise.report.wording import capital, listed, quoted, with_interval
from ecgnoise.terminal import counted


def training_findings(arm: StudyArm, study: Study) -> Iterator[Finding]:
    block = training_block(arm)
    if block and len(block.rows) > 1:
        yield _safest(arm, block)
        yield from _cost(arm, block, study)
        return
    if len(arm.trains) == 1:
        reason = f"The only one here is {quoted(arm.lead_train)}."
        noisy = "fresh" if arm.corruptions else "all"
        change = f"train_on={noisy if arm.plain_train else 'clean'}"
    else:
        reason = "No two of them were scored under the same noise on the same folds."
        change = "test_on=corruptions" if arm.corruptions else "test_on=every"
    headline = "Which training condition is safest, and at what cost, is not known yet."
    yield Finding(headline, reason, Certainty.LACKING, commands=commands(study, arm.scores, change))


def _safest(arm: StudyArm, block: Block) -> Finding:
    ranking, plain = block.ranking(lambda row: row.worst), arm.plain_train
    best, *others = ranking.order
    rivals = ranking.rivals(best, others)
    if not rivals:
        headline = f"Training on {quoted(best)} is safest."
    elif rivals == others:
        headline = f"No training condition is clearly safest; {quoted(best)} has the best worst case."
    else:
        beaten = [train for train in others if train not in rivals]
        headline = (
            f"Training on {quoted(best)} is safer than on {listed(map(quoted, beaten), 'or')}, "
            f"but not clearly safer than on {listed(map(quoted, rivals), 'or')}."
        )
    against = plain if plain in others else others[0]
    over_noises = block.ranking(lambda row: row.over_noises)
    row = block.rows[best]
    detail = (
        f"Its worst {arm.metric_title} over {counted(len(block.tests), 'test condition')} is "
        f"{with_interval(row.worst.estimate)}, under {quoted(arm.names[row.worst_test])}. "
    )
    if unmatched := [quoted(train) for train in arm.trains if train not in block.rows]:
        detail += f"Not compared, for lack of the same test conditions: {listed(unmatched)}. "
    detail += f"Its gain over training on {quoted(against)} is:"
    gains = (
        f"in the worst case: {gap(ranking.between(best, against), block.basis.repeat)}",
        f"in the mean over noises: {gap(over_noises.between(best, against), block.basis.repeat)}",
    )
    certainty = joint_certainty(ranking.between(best, other) for other in others)
    return Finding(headline, detail, certainty, str(block.basis), points=gains)


def _cost(arm: StudyArm, block: Block, study: Study) -> Iterator[Finding]:
    best, plain = block.ranking(lambda row: row.worst).order[0], arm.plain_train
    signals = block.rows[best].noiseless_test
    if best == plain:
        return
    if not signals or plain is None or plain not in block.rows:
        yield Finding(
            f"What training on {quoted(best)} costs on clean signals is not known yet.",
            "It takes a model trained without noise and scored under the same conditions, clean among them.",
            Certainty.LACKING,
            commands=_commands_for_cost(arm, block, best, study),
        )
        return
    ranking = block.ranking(lambda row: row.noiseless)
    change = ranking.between(best, plain)
    if not change.holds:
        headline = f"Whether training on {quoted(best)} costs anything on {signals} signals is not settled."
    else:
        effect = "lowers" if change.difference.value < 0 else "also raises"
        headline = f"Training on {quoted(best)} {effect} the score on {signals} signals."
    detail = (
        f"{capital(arm.metric_title)} there is {with_interval(ranking.measures[best].estimate)}, against "
        f"{with_interval(ranking.measures[plain].estimate)} when trained on {quoted(plain)}: a difference of "
        f"{gap(change, block.basis.repeat)}."
    )
    yield Finding(headline, detail, joint_certainty([change]), str(block.basis))


def _commands_for_cost(arm: StudyArm, block: Block, best: str, study: Study) -> tuple[str, ...]:
    """Bring a model trained on clean signals into the block, and clean signals into its tests."""
    like_best = [score for score in arm.scores if score.train == best]
    lacks_model = arm.plain_train not in block.rows
    needed = commands(study, like_best, "train_on=clean") if lacks_model else ()
    if not block.rows[best].noiseless_test:
        needed += commands(study, [s for s in arm.scores if s.train in block.rows], "test_on=clean")
        needed += commands(study, like_best, "train_on=clean", "test_on=clean") if lacks_model else ()
    return needed


def fold_findings(arm: StudyArm, study: Study) -> Iterator[Finding]:
    """Say so where nothing shows the luck of training."""
    folds = {score.fold for score in arm.scores}
    if len(folds) == len(arm.seeds) == 1 and arm.data.folds > 1:
        every = ",".join(map(str, range(arm.data.folds)))
        yield Finding(
            f"Only one of {arm.data.folds} folds has been run.",
            "A difference counts as a finding once it has the same sign in every fold.",
            Certainty.LACKING,
            commands=commands(study, arm.scores, f"folds_to_run=[{every}]"),
        )
    elif len(arm.seeds) == arm.data.folds == 1:
        seeds = ",".join(str(arm.seeds[0] + step) for step in range(3))
        yield Finding(
            "Only one seed has been run.",
            "With one fixed split, a difference is a finding once it has the same sign for every seed.",
            Certainty.LACKING,
            commands=commands(study, arm.scores, f"seed={seeds}"),
        )


def model_findings(peers: Sequence[StudyArm]) -> Iterator[Finding]:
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
        f"Trained on {quoted(train)}, its {peers[0].metric_title} averages "
        f"{with_interval(ranking.measures[best].estimate)} "
        f"over the noisy test conditions. Its lead over {others[0]}, which comes next, is "
        f"{gap(ranking.between(best, others[0]), block.basis.repeat)}.",
        joint_certainty(ranking.between(best, other) for other in others),
        str(block.basis),
    )
