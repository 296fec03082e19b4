"""
Train in your own Lightning loop
================================

``Classifier`` and ``NoisyDataModule`` work in any Lightning ``Trainer``, and ``FreshNoise`` adds new noise to
every training batch. This trains one small network to find ST depression (STD), first without noise and then
with it, and audits both on records and draws of noise that neither has seen.

White noise keeps the example quick. For real ECGs, train with ``noises=["varied"]``, which also has electrode
motion and gait.
"""

import logging
import warnings

import matplotlib.pyplot as plt
import pytorch_lightning as pl
import torch
from torch import nn

import ecgnoise

# Leave out Lightning's tips and notices.
warnings.filterwarnings("ignore", module="pytorch_lightning|lightning_fabric")
logging.getLogger("pytorch_lightning").setLevel(logging.WARNING)

FS = 250
labels = ["Normal", "STD"] * 130
records = [ecgnoise.simulate(label, number, seconds=4) for number, label in enumerate(labels)]
signals = [ecgnoise.clean(record.signal, FS) for record in records]
# Each simulated record is another person. With real ones, keep each patient within one of the three parts.
train, validation, test = (
    (signals[part], labels[part]) for part in (slice(160), slice(160, 180), slice(180, 260))
)


def train_and_audit(noise):
    torch.manual_seed(0)
    data = ecgnoise.NoisyDataModule(train, validation, noise=noise, batch_size=16)
    network = nn.Sequential(
        *(nn.Conv1d(1, 8, 15, stride=4), nn.BatchNorm1d(8), nn.ReLU()),
        *(nn.Conv1d(8, 16, 15, stride=2), nn.BatchNorm1d(16), nn.ReLU()),
        *(nn.AdaptiveAvgPool1d(1), nn.Flatten(), nn.Linear(16, len(data.classes))),
    )
    model = ecgnoise.Classifier(network, lr=0.02, scheduler="one_cycle")
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "enable_checkpointing": False}
    pl.Trainer(max_epochs=10, accelerator="cpu", logger=False, **quiet).fit(model, data)

    @torch.no_grad()
    def predict(batch):
        return model.eval()(torch.from_numpy(batch)).softmax(dim=1)

    levels_db = [12, 6, 0, -6, -12]
    return ecgnoise.audit(predict, *test, FS, classes=data.classes, noises=["awgn"], snr_db=levels_db)


results = {
    "Trained without noise": train_and_audit(None),
    "Trained with fresh noise": train_and_audit(ecgnoise.FreshNoise(FS, ["awgn"], snr_db=(-12, 20))),
}

figure, axes = plt.subplots(figsize=(7, 4), layout="constrained")
for name, result in results.items():
    rows = result.table.query("metric == 'f1_macro' and noise == 'awgn'")
    axes.plot(rows.snr_db, rows.value, marker="o", label=name)
    print(f"{name}: macro F1 {rows.value.iloc[-1]:.2f} at {rows.snr_db.iloc[-1]:g} dB")
axes.set(title=f"One network under white noise, on {len(test[1])} simulated ECGs", ylabel="Macro F1")
axes.set(xlabel="Signal-to-noise ratio (dB); noisier to the right", xticks=rows.snr_db, ylim=(0, 1.03))
axes.invert_xaxis()
axes.legend()
figure.savefig("train_with_lightning.png")
plt.show()
