"""What keeps the releases working: the versions of the package's code, and its earlier names and defaults.

A part is a class or function that a config names by `_target_`. One that this file does not list counts by
its source file, as a user's part does, so listing a new one is optional. Once it is listed, only its number
counts: raise that when a change alters its output, and studies compute again what follows from it.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

_STEPS = {"reading": 1, "leaving out": 1, "cleaning": 1, "noise": 1, "training": 1}

# A stored model may build these without `--trust`, so list none that runs or imports what an argument names.
_MODEL_PARTS = {
    "ecgnoise.denoise": 1,
    "ecgnoise.dsp.resampling.band_limit": 1,
    "ecgnoise.transforms.scalogram.Scalogram": 1,
    "ecgnoise.transforms.attractor.Attractor": 1,
    "ecgnoise.transforms.waveform.Waveform": 1,
    "ecgnoise.transforms.jet.JetScalogram": 1,
    "ecgnoise.transforms.time_fft.TimeFft": 1,
    "ecgnoise.transforms.windows.Windows": 1,
    "ecgnoise.noise.augmenting.Oversample": 1,
    "ecgnoise.noise.augmenting.GaussianMixture": 1,
    "ecgnoise.models.hatamian.HatamianCnn": 1,
    "ecgnoise.models.john.PlainCnn": 1,
    "ecgnoise.models.john.Vgg": 1,
    "ecgnoise.models.john.ResNet": 1,
    "ecgnoise.models.yoon.TwoBranchCnn": 1,
    "ecgnoise.models.backbones.TimmBackbone": 1,
    "ecgnoise.models.backbones.TorchvisionBackbone": 1,
    "ecgnoise.models.resnet1d.ResNet1d": 1,
    "ecgnoise.transforms.crops.Crops": 1,
    "ecgnoise.models.fcn.Fcn": 1,
    "ecgnoise.models.resnet1d_wang.WangResNet": 1,
    "ecgnoise.models.inception1d.Inception1d": 1,
    "ecgnoise.models.xresnet1d.XResNet1d": 1,
    "ecgnoise.models.lstm.Lstm": 1,
    "ecgnoise.models.transformer.Transformer": 1,
    "ecgnoise.models.s4.S4": 2,
    "ecgnoise.models.ensemble1d.Ensemble1d": 1,
    "ecgnoise.models.pretrained.Pretrained": 1,
}
CODE = _STEPS | _MODEL_PARTS


READ_REVISION = 3
"""Raised when some files come to be read differently. It is part of the key of every cache of what a file
holds, and of no result's: a study runs again only where a record's samples have changed."""


class Places(NamedTuple):
    """The arguments that tell a part where its data lies.

    They do not count, because the part gives a digest of each record or recording that it reads there.
    """

    public: str = ""
    """Names the folder of public sets, which differs between machines and so is no setting of a study."""
    own: str = ""
    """Names the user's own folder, which the results show."""


_ELECTRODE_FAULTS = ("ChestShift", "ChestSwap", "LeadOff", "LimbSwap", "LooseElectrode")
_RECORDER_FAULTS = ("Clip", "Gain", "HighPass", "LowPass", "LowRate", "PacketLoss", "Quantize")

# Parts that have the version of their step: "reading", "noise" or "training".
STEP_PARTS = {
    "ecgnoise.datasets.cinc2011.catalog": Places(public="root"),
    "ecgnoise.datasets.cinc2017.catalog": Places(public="root"),
    "ecgnoise.datasets.cinc2017_segments.catalog": Places(public="root"),
    "ecgnoise.datasets.cpsc2018.catalog": Places(public="root", own="path"),
    "ecgnoise.datasets.folder.catalog": Places(own="path"),
    "ecgnoise.datasets.mitdb.catalog": Places(public="root"),
    "ecgnoise.datasets.mitdb.interval_catalog": Places(public="root"),
    "ecgnoise.datasets.ptbxl.catalog": Places(public="root"),
    "ecgnoise.datasets.synthetic.catalog": Places(),
    "ecgnoise.datasets.own_noise.NoiseFolder": Places(own="path"),
    "ecgnoise.datasets.own_noise.folder_noise": Places(own="path"),
    "ecgnoise.noise.bursts.Bursts": Places(),
    "ecgnoise.noise.generated.LinearDrift": Places(),
    "ecgnoise.noise.generated.MainsHum": Places(),
    "ecgnoise.noise.generated.WhiteNoise": Places(),
    "ecgnoise.noise.recorded.RecordedNoise": Places(),
    "ecgnoise.noise.simulated.Simulated": Places(),
    "ecgnoise.noise.sources.Nstdb": Places(public="root"),
    "ecgnoise.noise.surrogate.Surrogate": Places(),
    "ecgnoise.noise.varied.VariedNoise": Places(),
    **{f"ecgnoise.noise.electrodes.{name}": Places() for name in _ELECTRODE_FAULTS},
    **{f"ecgnoise.noise.faults.{name}": Places() for name in _RECORDER_FAULTS},
    "ecgnoise.tools.rhythm.lessons.catalog": Places(public="root"),
    "ecgnoise.training.calibration.Calibrate": Places(),
    "ecgnoise.Classifier": Places(),
    "ecgnoise.training.mixup.Mixup": Places(),
    "ecgnoise.training.beats.BeatClassifier": Places(),
}

# From the name under which a part was released to where it is now. Copied YAML files and stored models use
# the released name, and so do all digests.
MOVED = {
    "ecgnoise.models.denoiser.denoise": "ecgnoise.inference.denoiser.denoise",
    "ecgnoise.noise.augmenting.Oversample": "ecgnoise.datasets.balancing.Oversample",
    "ecgnoise.noise.augmenting.GaussianMixture": "ecgnoise.datasets.balancing.GaussianMixture",
    "ecgnoise.grid.observer.Observer": "ecgnoise.grid.job.StudyLogger",
    "ecgnoise.report.wandb_observer.WandbObserver": "ecgnoise.report.wandb.WandbStudyLogger",
    "ecgnoise.noise.bursts.Bursts": "ecgnoise.noise.recorded.Bursts",
    "ecgnoise.noise.generated.LinearDrift": "ecgnoise.noise.formulas.LinearDrift",
    "ecgnoise.noise.generated.MainsHum": "ecgnoise.noise.formulas.MainsHum",
    "ecgnoise.noise.generated.WhiteNoise": "ecgnoise.noise.formulas.WhiteNoise",
    "ecgnoise.noise.simulated.Simulated": "ecgnoise.noise.sources.Simulated",
    "ecgnoise.transforms.jet.JetScalogram": "ecgnoise.transforms.scalogram.JetScalogram",
    "ecgnoise.transforms.time_fft.TimeFft": "ecgnoise.transforms.waveform.TimeFft",
    "ecgnoise.transforms.windows.Windows": "ecgnoise.transforms.waveform.Windows",
    **{
        f"ecgnoise.datasets.{name}": f"ecgnoise.datasets.public.{name}"
        for name in (
            "cinc2011.catalog",
            "cinc2017.catalog",
            "cinc2017_segments.catalog",
            "cpsc2018.catalog",
            "mitdb.catalog",
            "mitdb.interval_catalog",
            "ptbxl.catalog",
        )
    },
}
# Second names, which a later release gave to parts that are now back under their first.
ALIASES = {
    f"ecgnoise.models.papers.{name.partition('.')[2]}": f"ecgnoise.models.{name}"
    for name in ("hatamian.HatamianCnn", "john.PlainCnn", "john.Vgg", "john.ResNet", "yoon.TwoBranchCnn")
}

# Settings that came after the first studies were stored. At these values they stay out of a job's settings
# and digests, so that stored cells remain the same cells.
LATER_DEFAULTS: Mapping[str, Any] = {
    "augment": "none",
    "denoise": "none",
    "test_share": None,
    "leaky_folds": False,
    "dataset.mixed_formats": None,
    "dataset.split": "folds",
    "dataset.task": "superclass",
    "dataset.multilabel": False,
    "dataset.partial": False,
    **{f"dataset.columns.{role}": None for role in ("file", "label", "patient", "split")},
    "trainer.optimizer": "adamw",
    "trainer.records_per_epoch": None,
    "trainer.excerpt_s": None,
    "trainer.class_weights": None,
}

# Options that came after the release in which users could first add their own. A user's file of such a name
# keeps its place before the package's.
LATER_OPTIONS = (
    *(f"noise/{name}" for name in ("loose_electrode", "lead_off", "limb_swap", "chest_swap", "chest_shift")),
    *(f"noise/{name}" for name in ("clip", "quantize", "gain", "highpass", "lowpass", "packet_loss")),
    *("noise/low_rate", "noise/strap", "test_on/corruptions", "transform/crops"),
    *("experiment/ptbxl_c", "experiment/robust_12lead", "model/ensemble1d", "module/mixup"),
    *("dataset/cinc2017_taught", "callbacks/calibrate"),
    *(
        f"model/{name}"
        for name in ("xresnet1d101", "inception1d", "resnet1d_wang", "fcn", "lstm", "transformer", "s4")
    ),
)


# The shipped weights that a plain name stands for. A new study notes the number; those of the releases note
# none, and mean the first.
NEWEST_WEIGHTS = {"rhythm": "rhythm-2", "denoiser": "denoiser-2"}
FIRST_WEIGHTS = {"rhythm": "rhythm-1", "denoiser": "denoiser-1"}
SHIPPED_CLASSIFIERS = ("rhythm", "rhythm-1", "rhythm-2")


def released_name(target: str) -> str:
    return next((released for released, now in MOVED.items() if now == target), ALIASES.get(target, target))


def is_trusted(target: str) -> bool:
    return released_name(target) in _MODEL_PARTS


def is_listed(target: str) -> bool:
    return released_name(target) in CODE or released_name(target) in STEP_PARTS


def released_noise(versions: Mapping[str, Any]) -> list[dict[str, str]]:
    """Return each source's recordings by kind, from the versions that a study of the first release noted.

    That release counted the recordings but not their names. Its digests therefore stand for this naming
    alone, and for none where two sources held the same recordings under different names.
    """
    sources: dict[str, dict[str, str]] = {}
    for name, version in versions.items():
        if name.startswith("noise ") and ":" in name:
            kind, _, source = name.removeprefix("noise ").rpartition(":")
            sources.setdefault(source, {})[kind] = version
    return [
        one
        for one in sources.values()
        if all(one == other or sorted(one.values()) != sorted(other.values()) for other in sources.values())
    ]
