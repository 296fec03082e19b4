"""
Probe a pretrained network
==========================

A foundation model comes with its own sampling rate, length, leads and scaling. A short YAML file states them,
and a study can then train a last layer on the frozen network (a *linear probe*), or fine-tune all of it.

The network here has such a model's shape, but its weights are random stand-ins. For a real one, name its
class and its file of weights.
"""

import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import torch

import ecgnoise

NETWORK = """
from torch import nn

class Encoder(nn.Module):
    '''Takes 5 s of leads I and II at 500 Hz, and returns records × tokens × features.'''

    def __init__(self):
        super().__init__()
        self.patches = nn.Conv1d(2, 32, kernel_size=100, stride=50)
        self.layer = nn.TransformerEncoderLayer(32, nhead=2, dim_feedforward=64, batch_first=True)

    def forward(self, signals):
        return self.layer(self.patches(signals).relu().transpose(1, 2))
"""
MODEL = """
defaults: [_pretrained]

name: foundation
network: {_target_: foundation.Encoder}
input_fs: 500
input_s: 5
input_leads: [I, II]
missing_leads: zeros  # the simulated records have only lead II
scaling: z_lead
time_axis: 1
"""

with tempfile.TemporaryDirectory() as folder:
    lab = Path(folder)
    (lab / "model").mkdir()
    (lab / "model" / "foundation.yaml").write_text(MODEL, encoding="utf-8")
    (lab / "foundation.py").write_text(NETWORK, encoding="utf-8")
    sys.path.insert(0, folder)
    from foundation import Encoder

    torch.manual_seed(0)
    torch.save(Encoder().state_dict(), lab / "weights.pt")

    overrides = [
        *("model=foundation", f"model.weights='{lab / 'weights.pt'}'"),
        "model.frozen=true",  # false fine-tunes, and "true,false" does both
        *("dataset.per_class=40", "folds=2", "trainer.precision=32", "metric=auroc"),
        *("test_on=snr_curve", "test_on.noises=[awgn]", "test_on.levels_db=[12,0,-12]"),
        *(f"paths.out='{lab / 'study'}'", f"paths.cache='{lab / 'cache'}'"),
    ]
    table = ecgnoise.run_study(overrides, config_dir=lab).table
    sys.path.remove(folder)

auroc = table.query("metric == 'auroc' and test_on == 'awgn'").groupby("snr_db").value.mean()
figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
axes.plot(auroc.index, auroc.to_numpy(), marker="o")
axes.set(title="A linear probe on stand-in weights, under white noise, on simulated ECGs", ylabel="AUROC")
axes.set(xlabel="Signal-to-noise ratio (dB); noisier to the right", xticks=auroc.index, ylim=(0.4, 1.02))
axes.invert_xaxis()
figure.savefig("probe_a_pretrained_network.png")
plt.show()
