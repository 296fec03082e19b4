"""Write the leaderboard's tables and figure into docs/, from the stored counts and predictions alone.

python benchmarks/leaderboard/build.py [DOCS_FOLDER]
"""

import json
import re
import sys
from functools import partial
from pathlib import Path

import entries
import numpy as np
import pandas as pd
from entries import (
    CLASSIFIERS,
    COUNTS,
    DETECTORS,
    PREDICTIONS,
    REAL_COUNTS,
    VERSIONS,
    condition_name,
    conditions,
)
from matplotlib.ticker import MaxNLocator

from ecgnoise.analysis.bootstrap import average, bootstrap, share_of_units
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.files import write_bytes, write_text
from ecgnoise.report.canvas import Plot, series
from ecgnoise.report.wording import decibels
from ecgnoise.tools.benchmark.scores import leaderboard, ranked, reference_among

DOCS = entries.HERE.parents[1] / "docs"
CLEAN = ("clean", None)
OVERLAP = "†"
NOISES = ("bw", "em", "ma", "awgn")
EIGHT_KINDS = ("bw", "ma", "awgn", "lead_off", "limb_swap", "clip", "gain", "highpass")
TRAININGS = {
    "Trained on noise alone": "ensemble1d, noise alone",
    "On eight kinds": "ensemble1d, eight kinds",
    "The recipe": "robust_12lead",
}


def detector_scores():
    """Return entry → condition → figure, with intervals from resampling records."""
    counts, scores = pd.read_csv(COUNTS, dtype={"record": str}), {}
    for name in DETECTORS:
        scores[name] = {}
        for noise, snr_db in conditions(entries.DETECTOR_LEVELS_DB):
            own = counts[(counts.entry == name) & (counts.noise == noise)]
            own = own if snr_db is None else own[own.snr_db == snr_db]
            if list(own.record) != entries.RECORDS:
                sys.exit(f"{name} lacks counts under {noise}; run measure.py {name}.")
            tp, fp, fn = (own[column].to_numpy() for column in ("tp", "fp", "fn"))
            share = partial(share_of_units, entries.RECORDS)
            scores[name][noise, snr_db] = {
                "f1": share(2 * tp, 2 * tp + fp + fn),
                "sensitivity": share(tp, tp + fn),
                "ppv": share(tp, tp + fp),
            }
    return scores


def real_noise_scores():
    """Return entry → F1 on CPSC2019, whose records must be the same for all."""
    counts, scores = pd.read_csv(REAL_COUNTS, dtype={"record": str}), {}
    for name in DETECTORS:
        own = counts[counts.entry == name]
        if set(own.record) != set(counts.record):
            sys.exit(f"{name} lacks counts on CPSC2019; run measure.py {name}.")
        tp, fp, fn = (own[column].to_numpy() for column in ("tp", "fp", "fn"))
        scores[name] = share_of_units(list(own.record), 2 * tp, 2 * tp + fp + fn)
    return scores


def classifier_scores():
    """The same for AF against all other labels."""
    scores = {}
    for name in (name for name in CLASSIFIERS if (PREDICTIONS / f"{name}.csv").exists()):
        table, scores[name] = pd.read_csv(PREDICTIONS / f"{name}.csv"), {}
        for level in conditions(entries.CLASSIFIER_LEVELS_DB):
            if f"{condition_name(*level)} call" not in table:
                sys.exit(f"{name} lacks predictions under {level[0]}; run measure.py {name}.")
            ids, is_af = tuple(map(str, table.index)), (table.label == "AF").to_numpy()
            score, call = (
                table[f"{condition_name(*level)} {part}"].to_numpy(float) for part in ("score", "call")
            )
            # A model of several classes can call AF at a probability under a half.
            ranked, called = (
                bootstrap(Predictions(("AF", "not"), ids, ids, np.c_[is_af, ~is_af], np.c_[p, 1 - p], p))
                for p in (score, call)
            )
            scores[name][level] = {
                "f1": called["f1_AF"],
                "sensitivity": called["sensitivity_AF"],
                "specificity": called["specificity_AF"],
                "auroc": ranked["auroc"] if len(set(score)) > 2 else None,
            }
    return scores


def under_noise(own):
    return average([figures["f1"] for level, figures in own.items() if level != CLEAN])


def in_order(scores):
    return dict(sorted(scores.items(), key=lambda item: -under_noise(item[1]).value))


def markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def with_interval(estimate, sign=""):
    low, high = estimate.interval
    return f"{estimate.value:{sign}.3f} ({low:{sign}.3f} to {high:{sign}.3f})".replace("-", "−")


def noise_title(noise):
    return f"generated {noise}" if noise in entries.GENERATED else f"recorded {noise}"


def level_title(level):
    return "Clean" if level == CLEAN else f"{noise_title(level[0]).capitalize()}, {decibels(level[1])}"


def marked(name):
    return name + f" {OVERLAP}" * bool((DETECTORS | CLASSIFIERS)[name].overlap)


def ranking_table(scores, real=None):
    best = under_noise(next(iter(scores.values())))
    rows = [
        [
            *(str(place), marked(name), with_interval(under_noise(own))),
            with_interval(under_noise(own) - best, "+") if place > 1 else "",
            with_interval(own[CLEAN]["f1"]),
            *([with_interval(real[name])] if real else []),
        ]
        for place, (name, own) in enumerate(scores.items(), 1)
    ]
    header = ["Place", "Entry", "Mean F1 under noise", "Behind the first", "F1 clean"]
    return markdown([*header, "F1 under real noise"] if real else header, rows)


def detail_table(scores, figures):
    def cell(own):
        return " / ".join("–" if own[figure] is None else f"{own[figure].value:.3f}" for figure in figures)

    levels = list(next(iter(scores.values())))
    rows = [[marked(name), *(cell(own[level]) for level in levels)] for name, own in scores.items()]
    return markdown(["Entry", *map(level_title, levels)], rows)


def about_table(names, known):
    versions = json.loads(VERSIONS.read_text())
    if versions["format"] != entries.FORMAT:
        sys.exit(f"{VERSIONS} is not in format {entries.FORMAT}.")
    rows = [
        [
            name,
            versions["entries"][name],
            known[name].about,
            known[name].training_noise,
            known[name].overlap or "no",
        ]
        for name in names
    ]
    return markdown(
        ["Entry", "Version", "What it is", "Noise in training", "May know the test records"], rows
    )


def twelve_lead_table():
    every = leaderboard()
    reference = reference_among(every, every[0].fingerprint)
    parts = []
    for group, own in ranked([one.against(reference) for one in every]).items():
        rows = [
            [
                one.name,
                f"{one.parameters / 1e6:.2f} M",
                str(len(one.runs)),
                *map(with_interval, (one.clean, one.mean, one.mce)),
            ]
            for one in own
        ]
        parts.append(markdown([group, "Weights", "Seeds", "Clean AUROC", "Mean AUROC", "mCE"], rows))
    return "\n\n".join(parts)


def recipe_table():
    """What each training gains over the same network trained clean, on the same resamples."""
    every = {one.name: one for one in leaderboard()}
    clean, trainings = (
        every["ensemble1d"],
        {title: every[name] for title, name in TRAININGS.items() if name in every},
    )
    groups = {
        "The four noises": NOISES,
        "The eleven faults": [kind for kind in clean.kinds if kind not in NOISES],
        "The seven kinds outside those eight": [kind for kind in clean.kinds if kind not in EIGHT_KINDS],
        "Clean records": ["clean"],
    }
    rows = [
        [
            title,
            *(
                with_interval(one.mean_over(kinds) - clean.mean_over(kinds), "+")
                for one in trainings.values()
            ),
        ]
        for title, kinds in groups.items()
    ]
    rows.append(["mCE against it", *(with_interval(one.against(clean).mce) for one in trainings.values())])
    return markdown(["Gain in AUROC", *trainings], rows)


def draw(figure, boards):
    parts = figure.subfigures(len(boards))
    for part, (title, x_title, scores) in zip(parts, boards, strict=True):
        grid = part.subplots(1, len(entries.NOISES), sharey=True)
        for axes, noise in zip(grid, entries.NOISES, strict=True):
            for index, (name, own) in enumerate(scores.items()):
                levels = [level for level in own if level[0] in (CLEAN[0], noise)]
                places = np.arange(len(levels)) + 0.035 * (index - (len(scores) - 1) / 2)
                f1 = [own[level]["f1"] for level in levels]
                style = series(index)
                axes.vlines(
                    places, *np.transpose([one.interval for one in f1]), style["color"], lw=0.7, alpha=0.5
                )
                axes.plot(
                    places, [one.value for one in f1], label=marked(name), markersize=4, lw=1.2, **style
                )
            axes.set_xticks(range(len(levels)), ["clean", *(decibels(level[1]) for level in levels[1:])])
            axes.set(title=f"{title}, {noise_title(noise)}", xlabel=x_title)
            axes.yaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5]))
            axes.grid(axis="y")
        grid[0].set_ylabel("F1")
        grid[-1].legend(loc="center left", bbox_to_anchor=(1, 0.5))


def tables(detectors, classifiers):
    waiting = "".join(
        f"\n\n`{name}` has not been scored yet." for name in CLASSIFIERS if name not in classifiers
    )
    return {
        "twelve leads": twelve_lead_table(),
        "detectors": ranking_table(detectors, real_noise_scores()),
        "detector figures": detail_table(detectors, ("sensitivity", "ppv")),
        "classifiers": ranking_table(classifiers) + waiting,
        "classifier figures": detail_table(classifiers, ("sensitivity", "specificity", "auroc")),
        "entries": about_table([*detectors, *classifiers], DETECTORS | CLASSIFIERS),
    }


def filled(page, blocks):
    """Replace what stands between `<!-- NAME -->` and `<!-- end -->`, and leave the page's prose alone."""
    for name, text in blocks.items():
        page, found = re.subn(
            rf"(?s)(<!-- {name} -->).*?(<!-- end -->)", lambda m, t=text: f"{m[1]}\n\n{t}\n\n{m[2]}", page
        )
        if found != 1:
            sys.exit(f"The page needs one block marked <!-- {name} -->.")
    return page


def main(docs=DOCS):
    detectors, classifiers = in_order(detector_scores()), in_order(classifier_scores())
    page = docs / "leaderboard.md"
    write_text(page, filled(page.read_text(encoding="utf-8"), tables(detectors, classifiers)))
    page = docs / "benchmark.md"
    write_text(page, filled(page.read_text(encoding="utf-8"), {"recipe": recipe_table()}))
    boards = [("Beat detectors", "SNR, nst's", detectors), ("AF classifiers", "SNR by power", classifiers)]
    title = f"F1 as noise grows, with 95% intervals. {OVERLAP} may know the test records."
    write_bytes(
        docs / "leaderboard.svg", Plot("", title, "", (), (8.6, 6), partial(draw, boards=boards)).render()
    )
    print(page)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
