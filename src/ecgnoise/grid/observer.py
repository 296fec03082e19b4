"""How a logger follows a run. This base class is the default logger: the study folder holds everything."""

from collections.abc import Mapping

from ecgnoise.grid.study import Settings, Study


class Observer:
    """Is pickled to wherever a job runs, so holds no live state before `job_started`."""

    def job_started(self, name: str, settings: Settings) -> None:
        """A job with work to do begins. `settings` are those that all its scores share."""

    def epoch_ended(self, fold: int, epoch: int, metrics: Mapping[str, float]) -> None:
        """`metrics` holds `train_loss` and `val_loss`."""

    def job_ended(self, job: Study, failure: str) -> None:
        """Always follows `job_started`. `job` holds that job's scores alone; `failure` is '' on success."""

    def study_ended(self, study: Study) -> None:
        """Called once, in the launching process, after a run that launched any job."""
