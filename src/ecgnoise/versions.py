"""The version of each step's code, which is part of every cache key and cell hash that depends on the step.

Raise a number when a change alters that step's output. Studies then recompute what follows from it, and
nothing else. Code outside ecgnoise is versioned by a digest of its source file.
"""

CODE = {
    "reading": 1,
    "leaving out": 1,
    "cleaning": 1,
    "noise": 1,
    "training": 1,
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
}
