"""Weights & Biases: one run for each job, and a summary run with the whole grid."""

import io
import os
import uuid
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ecgnoise.analysis.metrics import score
from ecgnoise.errors import EcgNoiseError
from ecgnoise.grid.observer import Observer
from ecgnoise.grid.results import result_rows
from ecgnoise.grid.settings import show
from ecgnoise.grid.study import Score, Settings, Study

if TYPE_CHECKING:
    from wandb import Run

_LONGEST_TAG = 64


class WandbObserver(Observer):
    """Logs to W&B. Every run has an id of its own and is closed by hand, as jobs share a process."""

    def __init__(
        self,
        folder: Path,
        project: str = "ecgnoise",
        entity: str | None = None,
        offline: bool = False,
        group: str | None = None,
        tags: Sequence[str] = (),
    ) -> None:
        if any(not 0 < len(tag) <= _LONGEST_TAG for tag in tags):
            raise EcgNoiseError(
                f"W&B refuses logger.tags={list(tags)}; give each 1 to {_LONGEST_TAG} letters."
            )
        self.folder = Path(folder).expanduser().resolve()
        self.project, self.entity, self.offline = project, entity, offline
        self.group, self.tags = group or self.folder.name, tuple(tags)
        self._run: Run | None = None

    def job_started(self, name: str, settings: Settings) -> None:
        self._run = self._open(name, "train", _flat(settings))
        self._run.define_metric("epoch", hidden=True)
        # W&B's own step only grows, but each fold counts its epochs from the start.
        self._run.define_metric("fold*", step_metric="epoch")

    def epoch_ended(self, fold: int, epoch: int, metrics: Mapping[str, float]) -> None:
        assert self._run, "job_started comes first, in the same process"
        self._run.log({"epoch": epoch, **{f"fold{fold}/{name}": value for name, value in metrics.items()}})

    def job_ended(self, job: Study, failure: str) -> None:
        run, self._run = self._run, None
        assert run, "job_started comes first, in the same process"
        with _closing(run, failed=bool(failure)):
            run.config.update(_flat(_test_level([*job.scores, *job.missing])))
            run.summary.update(_job_summary(job.scores) | ({"failure": failure} if failure else {}))
            self._log_results(run, job)

    def study_ended(self, study: Study) -> None:
        run = self._open(f"{self.group}: summary", "summary", {"precision": study.precision})
        with _closing(run, failed=False):
            run.summary.update({"scores_finished": len(study.scores), "scores_missing": len(study.missing)})
            self._log_results(run, study)

    def _open(self, name: str, job_type: str, config: dict[str, Any]) -> "Run":
        offline = self.offline or os.environ.get("WANDB_MODE") == "offline"
        if offline:
            # Read once, when W&B starts: offline must mean that not even a crash report leaves.
            os.environ.setdefault("WANDB_ERROR_REPORTING", "false")
        import wandb

        self.folder.mkdir(parents=True, exist_ok=True)
        try:
            return wandb.init(
                id=uuid.uuid4().hex[:12],
                name=name,
                job_type=job_type,
                config=config,
                dir=self.folder,
                project=self.project,
                entity=self.entity,
                group=self.group,
                tags=self.tags,
                mode="offline" if offline else None,
                reinit="create_new",
                save_code=False,
                settings=wandb.Settings(console="off", quiet=True, disable_git=True),
            )
        except wandb.Error as error:
            cause = " ".join(str(error).split()).rstrip(".")
            raise EcgNoiseError(
                f"W&B could not start a run ({cause}); check the logger's settings and `wandb login`, "
                "or add logger.offline=true and sync later."
            ) from error

    def _log_results(self, run: "Run", study: Study) -> None:
        import wandb
        from PIL import Image

        from ecgnoise.report.outputs import safe_name
        from ecgnoise.report.sections.scores import heat_maps
        from ecgnoise.report.subjects import SIMULATED, marks_of, subjects_of

        marks = marks_of([*study.scores, *study.missing])
        run.tags = (*(run.tags or ()), *marks)
        run.config["simulated"] = SIMULATED in marks
        if SIMULATED in marks:
            run.name = f"{run.name} (simulated)"
        if not study.scores:
            return
        header, rows = result_rows(study)
        # Beyond these limits W&B drops rows.
        wandb.Table.MAX_ROWS = max(wandb.Table.MAX_ROWS, len(rows))
        wandb.Table.MAX_ARTIFACT_ROWS = max(wandb.Table.MAX_ARTIFACT_ROWS, len(rows))
        cells = [[None if cell == "" else cell for cell in row] for row in rows]
        media: dict[str, Any] = {"results": wandb.Table([*header], cells, allow_mixed_types=True)}
        for plot in heat_maps(subjects_of(study.scores)):
            key = "heatmap" if run.job_type == "train" else f"heatmaps/{safe_name(plot.name)}"
            caption = "; ".join([plot.title, *plot.marks])
            media[key] = wandb.Image(Image.open(io.BytesIO(plot.render("png"))), caption=caption)
        with _staging_in(self.folder / "wandb"):
            run.log(media)


@contextmanager
def _closing(run: "Run", *, failed: bool) -> Iterator[None]:
    """Close a run whatever happens; without an exit code, a crashed one would look finished."""
    exit_code = 1
    try:
        yield
        exit_code = int(failed)
    finally:
        run.finish(exit_code=exit_code)


@contextmanager
def _staging_in(folder: Path) -> Iterator[None]:
    """Keep a table beside its run until it is synced, and not in a home folder that a container loses."""
    if "WANDB_DATA_DIR" in os.environ:
        yield
        return
    os.environ["WANDB_DATA_DIR"] = str(folder)
    try:
        yield
    finally:
        del os.environ["WANDB_DATA_DIR"]


def _flat(settings: Settings) -> dict[str, Any]:
    """W&B reads a dot in a key as nesting, and cannot filter on a list."""
    return {
        key.replace(".", "_"): show(value) if isinstance(value, list) else value
        for key, value in settings.items()
    }


def _test_level(scores: Sequence[Score]) -> dict[str, Any]:
    """Return the level of the test noise, where a job has just one."""
    level = {}
    for key in ("test_on.snr_db", "test_on.scaling"):
        values = {show(one.settings[key]): one.settings[key] for one in scores if key in one.settings}
        if len(values) == 1:
            level[key] = next(iter(values.values()))
    return level


def _job_summary(scores: Sequence[Score]) -> dict[str, float]:
    """Return each metric's mean over the finished folds, under keys that mean the same in every run."""
    from ecgnoise.report.conditions import Condition

    by_test: dict[str, list[Score]] = defaultdict(list)
    for one in scores:
        by_test[one.test].append(one)
    conditions = {test: Condition.of(folds[0]) for test, folds in by_test.items()}
    # A score's label grows as the study gains conditions, so it serves only to break a tie.
    keys = {
        test: condition.kind + ("" if condition.snr_db is None else f"@{condition.snr_db:g}dB")
        for test, condition in conditions.items()
    }
    summary = {}
    for test, folds in by_test.items():
        key = keys[test] if list(keys.values()).count(keys[test]) == 1 else test
        values = [score(one.predictions) for one in folds if one.predictions]
        for metric in ("f1_macro", "accuracy", "auroc"):
            summary[f"{metric}/{key.replace('.', '_')}"] = float(np.mean([fold[metric] for fold in values]))
    if summary:
        summary["f1_macro_worst"] = min(
            value for key, value in summary.items() if key.startswith("f1_macro/")
        )
    return {**summary, "folds_finished": len({one.fold for one in scores})}
