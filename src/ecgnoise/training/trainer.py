"""From config to Lightning: a DataModule, a module, callbacks, loggers and a Trainer."""

import logging
import math
import os
import signal
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pytorch_lightning as pl
import torch
from pytorch_lightning.callbacks import EarlyStopping, ModelSummary, ProgressBar
from pytorch_lightning.loggers import Logger, WandbLogger
from pytorch_lightning.loggers.logger import DummyLogger
from pytorch_lightning.plugins.environments import LightningEnvironment
from pytorch_lightning.strategies import DDPStrategy
from pytorch_lightning.utilities.exceptions import SIGTERMException
from torch import nn

from ecgnoise.errors import EcgNoiseError, EcgNoiseWarning, explain, unknown
from ecgnoise.models.network import Head, Network
from ecgnoise.processes import start_worker
from ecgnoise.specs import bind, build, built, parameters_of
from ecgnoise.terminal import progress
from ecgnoise.training.callbacks import FullFloat32, History, Resumable
from ecgnoise.training.datamodule import NoisyDataModule
from ecgnoise.training.devices import Hardware
from ecgnoise.training.examples import Drawn, Source
from ecgnoise.training.guard import SavedIsTrained
from ecgnoise.training.module import Classifier
from ecgnoise.training.optimising import HeadStep, NetworkModule
from ecgnoise.training.recipe import Recipe, TrainingConfig

log = logging.getLogger(__name__)

_GIVEN_TO_SCHEDULERS = ("optimizer", "total_steps", "T_max")
_STEPS_TO_AN_EPOCH = 50
_REFUSED = {
    "callbacks": "add +callbacks.NAME._target_=CLASS",
    "logger": "choose logger=csv, or drop it with ~logger",
    "num_nodes": "use launcher=slurm, which gives each job a node",
    "use_distributed_sampler": "leave it out, as the batches are shared out already",
}


@dataclass(frozen=True)
class Problem:
    """A network, and what it learns from."""

    network: nn.Module
    train: Source
    validation: Source
    multilabel: bool = False
    seed: int = 0
    precision: str = "float32"
    workers: int = 0
    noise: nn.Module | None = None
    """Added to each training batch on the device."""
    head: HeadStep | None = None


@dataclass(frozen=True)
class Outputs:
    """Where a training leaves its traces."""

    folder: Path
    """For the history, and the checkpoint."""
    logger_defaults: Mapping[str, Any] = field(default_factory=dict)
    """Arguments such as `save_dir`, for a logger that takes them and was not given them."""
    settings: Mapping[str, Any] = field(default_factory=dict)
    on_epoch: Callable[[], None] | None = None

    @property
    def checkpoint(self) -> Path:
        return self.folder / "checkpoint.ckpt"


def train(config: TrainingConfig, problem: Problem, device: torch.device, outputs: Outputs) -> None:
    """Train, going on from any checkpoint, and leave the final weights in `problem.network`."""
    with _lightning_quietened():
        datamodule = NoisyDataModule(
            problem.train,
            problem.validation,
            noise=problem.noise,
            batch_size=config.recipe.batch_size,
            records_per_epoch=config.recipe.records_per_epoch,
            seed=problem.seed,
            num_workers=problem.workers,
        )
        guard = SavedIsTrained(problem.network)
        module = _module(config, problem)
        guard.check_layers(module)
        callbacks = [*_callbacks(config, outputs), guard]
        loggers = _loggers(config, outputs)
        trainer = pl.Trainer(
            callbacks=callbacks,
            # LearningRateMonitor wants a logger. What it logs also reaches the history.
            logger=loggers or DummyLogger(),
            precision="32-true" if problem.precision == "float32" else problem.precision,  # type: ignore[arg-type]
            **_placement(config, device),
            **_arguments(config, callbacks, outputs),
        )
        for logger in trainer.loggers:
            logger.log_hyperparams(dict(outputs.settings))
        with _plain_endings(loggers):
            trainer.fit(module, datamodule, ckpt_path=_if_whole(outputs.checkpoint), weights_only=True)
        guard.check_weights(module)


def train_on_draws(
    network: nn.Module,
    module: type[NetworkModule],
    draw_batch: Callable[[np.random.Generator], tuple[np.ndarray, np.ndarray]],
    steps: int,
    recipe: Recipe,
    seed: int,
) -> None:
    """Train on one CPU for a number of steps, on the inputs and targets that `draw_batch` gives.

    `module` brings the loss. Of `recipe`, only the optimiser's settings count.
    """
    per_epoch = min(steps, _STEPS_TO_AN_EPOCH)
    epochs, batches = math.ceil(steps / per_epoch), Drawn(draw_batch, per_epoch)
    config = TrainingConfig(
        replace(recipe, max_epochs=epochs, patience=0, batch_size=1, schedule="one_cycle"),
        Hardware(accelerator="cpu"),
        {"max_steps": steps, "limit_val_batches": 0, "gradient_clip_val": 2.0, "enable_checkpointing": False},
        {"_target_": f"{module.__module__}.{module.__name__}"},
    )
    with tempfile.TemporaryDirectory() as scratch, progress("Training", epochs) as advance:
        outputs = Outputs(Path(scratch), on_epoch=lambda: advance(1))
        train(config, Problem(network, batches, batches, seed=seed), torch.device("cpu"), outputs)
    network.eval()


def check(config: TrainingConfig, folder: Path) -> None:
    """Build all that `train` would, on a stand-in network, so that a mistake shows before any work."""
    valid = [name for name in parameters_of(pl.Trainer) if name not in _REFUSED]
    for name in config.arguments:
        if name in _REFUSED:
            raise EcgNoiseError(f"trainer.{name} cannot be set in a study; {_REFUSED[name]}.")
        if name not in valid:
            own = dict.fromkeys([*vars(config.recipe), *vars(config.hardware), *valid])
            raise unknown("setting", f"trainer.{name}", (f"trainer.{one}" for one in own))
    stand_in: Any = None
    outputs = Outputs(folder, {"save_dir": str(folder)})
    with _lightning_quietened():
        try:
            guard = SavedIsTrained(Network(nn.Identity(), Head(1, 2)))
            module = _module(config, Problem(guard.network, stand_in, stand_in), Classifier)
            guard.check_layers(module)
            callbacks = _callbacks(config, outputs)
            logger = _loggers(config, outputs) or DummyLogger()
            module.trainer = pl.Trainer(
                accelerator="cpu",
                callbacks=callbacks,
                logger=logger,
                **_arguments(config, callbacks, outputs),
            )
            if config.optimizer:
                optimizer = bind(config.optimizer, "optimizer")(module.parameters(), lr=config.recipe.lr)
                if isinstance(optimizer, torch.optim.LBFGS) and config.hardware.strategy == "ddp":
                    raise EcgNoiseError(
                        "LBFGS would take another number of steps in each of DDP's processes; "
                        "use launcher=local in place of trainer=ddp."
                    )
        except EcgNoiseError:
            raise
        except Exception as error:  # Lightning and torch check their own arguments, with many kinds of error.
            raise EcgNoiseError(
                f"The training cannot be set up ({explain(error).rstrip('.')}); "
                "check the settings of trainer, "
                "module, optimizer, callbacks and logger."
            ) from error
    if type(module).forward is not Classifier.forward:
        warnings.warn(
            f"Test records are scored by the saved network, without {type(module).__name__}.forward; move "
            "what it adds into the model.",
            EcgNoiseWarning,
            stacklevel=1,
        )


def _module(
    config: TrainingConfig, problem: Problem, kind: type[NetworkModule] = NetworkModule
) -> NetworkModule:
    recipe, scheduler = config.recipe, dict(config.scheduler or {})
    stepping: dict[str, Any] = {
        key: scheduler.pop(key) for key in ("interval", "monitor") if key in scheduler
    }
    ours: dict[str, Any] = {
        "lr": recipe.lr,
        "weight_decay": recipe.weight_decay,
        "optimizer": bind(config.optimizer, "optimizer") if config.optimizer else recipe.optimizer,
        "scheduler": bind(scheduler, "scheduler", _GIVEN_TO_SCHEDULERS) if scheduler else recipe.schedule,
        "seed": problem.seed,
        "head": problem.head,
        **stepping,
    }
    factory = bind(config.module, "module")
    if not (isinstance(factory.func, type) and issubclass(factory.func, kind)):
        raise EcgNoiseError(f"{config.module['_target_']} cannot train a cell; subclass ecgnoise.Classifier.")
    if taken := sorted(factory.keywords.keys() & parameters_of(Classifier).keys()):
        raise EcgNoiseError(
            f"The study sets module.{taken[0]} itself; use the settings of trainer, optimizer or scheduler."
        )
    if issubclass(factory.func, Classifier):
        ours |= {"label_smoothing": recipe.label_smoothing, "multilabel": problem.multilabel}
    return factory(problem.network, **ours)


def _callbacks(config: TrainingConfig, outputs: Outputs) -> list[pl.Callback]:
    callbacks = [
        _instance(pl.Callback, build(spec, f"callbacks.{name}")) for name, spec in config.callbacks.items()
    ]
    patience = config.recipe.patience
    if patience and not any(isinstance(callback, EarlyStopping) for callback in callbacks):
        # Not strict, as a study may be told to skip validation.
        callbacks.append(EarlyStopping("val_loss", patience=patience, strict=False))
    # Under DDP the callbacks live in other processes, out of reach of this one's progress bar.
    on_epoch = outputs.on_epoch if config.hardware.processes() == 1 else None
    callbacks += [FullFloat32(), History(outputs.folder / "history.json", bool(patience), on_epoch)]
    if config.arguments.get("enable_checkpointing", True) and not config.arguments.get("fast_dev_run"):
        callbacks.append(Resumable(outputs.checkpoint, config.hardware.checkpoint_every_s))
    return callbacks


def _loggers(config: TrainingConfig, outputs: Outputs) -> list[Logger]:
    return [_instance(Logger, build(spec, "logger", **outputs.logger_defaults)) for spec in config.loggers]


def _instance(kind: type, made: Any) -> Any:
    if not isinstance(made, kind):
        raise EcgNoiseError(
            f"{type(made).__name__} is no {kind.__name__} of Lightning's; subclass {kind.__module__}."
            f"{kind.__name__}."
        )
    return made


def _placement(config: TrainingConfig, device: torch.device) -> dict[str, Any]:
    processes = config.hardware.processes()
    if processes == 1:
        return {"accelerator": device.type, "devices": [device.index] if device.type == "cuda" else 1}
    gpus = [torch.device(name).index for name in config.hardware.available() if name.startswith("cuda")]
    # Spawned processes get the model as an object. Lightning's default would replay the command line
    # instead, and with it the whole sweep.
    return {"accelerator": device.type, "devices": gpus or processes, "strategy": _SpawnedDDP()}


def _arguments(config: TrainingConfig, callbacks: list[pl.Callback], outputs: Outputs) -> dict[str, Any]:
    given = {name: built(value, f"trainer.{name}") for name, value in config.arguments.items()}
    plugins = given.pop("plugins", None) or []
    return {
        "max_epochs": config.recipe.max_epochs,
        # Under Slurm, the launcher does the requeueing; Lightning must not take the job for its own.
        "plugins": [LightningEnvironment(), *(plugins if isinstance(plugins, list) else [plugins])],
        "default_root_dir": outputs.folder,
        "enable_progress_bar": any(isinstance(callback, ProgressBar) for callback in callbacks),
        "enable_model_summary": any(isinstance(callback, ModelSummary) for callback in callbacks),
        "num_sanity_val_steps": 0,
        # An epoch can be a single step, and Lightning's default would then log no learning rate.
        "log_every_n_steps": 1 if config.callbacks else 50,
        "use_distributed_sampler": False,
        **given,
    }


class _SpawnedDDP(DDPStrategy):
    def __init__(self) -> None:
        super().__init__(start_method="spawn")
        self.parent = os.getpid()

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A spawned process inherits no filters, and unpickles this before it says anything.
        _quieten_lightning()
        super().__setstate__(state)
        if os.getpid() != self.parent:
            start_worker(self.parent)


def _quieten_lightning() -> None:
    """Its advice is on choices that are made on purpose here. A profile that was asked for is printed."""
    for name in ("pytorch_lightning", "lightning_fabric", "lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
    profiles = logging.getLogger("pytorch_lightning.profilers")
    profiles.setLevel(logging.INFO)
    profiles.handlers, profiles.propagate = [logging.StreamHandler(sys.stdout)], False


@contextmanager
def _lightning_quietened() -> Iterator[None]:
    """Also undoes `deterministic=True`, which would otherwise last into the next job of a sweep."""
    deterministic = torch.are_deterministic_algorithms_enabled()
    with warnings.catch_warnings():
        _quieten_lightning()
        try:
            yield
        finally:
            if torch.are_deterministic_algorithms_enabled() != deterministic:
                torch.use_deterministic_algorithms(deterministic)


@contextmanager
def _plain_endings(loggers: list[Logger]) -> Iterator[None]:
    try:
        yield
    except SIGTERMException:
        # Lightning would end the process with the exit code of a success.
        sys.exit(128 + signal.SIGTERM)
    except torch.multiprocessing.ProcessRaisedException as error:
        raise EcgNoiseError(f"A DDP process failed: {str(error).strip().splitlines()[-1]}") from error
    finally:
        for logger in loggers:
            # Lightning leaves its run open, and the next cell would log into it.
            if isinstance(logger, WandbLogger):
                logger.experiment.finish()


def _if_whole(checkpoint: Path) -> Path | None:
    if not checkpoint.exists():
        return None
    try:
        with zipfile.ZipFile(checkpoint) as archive:
            if archive.testzip() is None:
                log.info("Going on from %s", checkpoint.name)
                return checkpoint
    except zipfile.BadZipFile:
        pass
    log.warning("%s is damaged; training starts again", checkpoint.name)
    return None
