"""Opening any classifier. Torch is imported only for a model's folder, or for a device other than the CPU."""

import os
from collections.abc import Sequence
from pathlib import Path

from ecgnoise.errors import EcgNoiseError, naming_missing_packages
from ecgnoise.inference.classifier import CLASSIFIER, Classifier
from ecgnoise.inference.model import Model
from ecgnoise.inference.shipped import SHIPPED, model_folder


def load_model(
    name_or_folder: str | os.PathLike[str], *, device: str = "cpu", trust: Sequence[str] = ()
) -> Model:
    """Open the shipped rhythm model, or any model that a study trained.

    Parameters
    ----------
    name_or_folder : str or path
        The shipped `"rhythm"`, or its earlier weights `"rhythm-1"`; a model's folder as listed in a study's
        `models.csv`; or an ONNX file that `ecgnoise export` wrote.
    device : str
        Where it runs, as PyTorch names it.
    trust : sequence of str
        The dotted names of your own classes that the model may import. Loading runs no other code.

    Returns
    -------
    Model
        A callable from records × leads × samples, in mV at its `fs`, to records × `classes` probabilities.

    Examples
    --------
    >>> import ecgnoise
    >>> model = ecgnoise.load_model("rhythm")
    >>> model.classes
    ['Normal', 'AF', 'Other', 'Noisy']
    >>> record = ecgnoise.simulate("AF", seconds=30)
    >>> model(record.signal[0], record.fs).shape
    (4,)
    """
    return Model(open_classifier(name_or_folder, device, [trust] if isinstance(trust, str) else trust))


def open_classifier(
    name_or_path: str | os.PathLike[str], device: str = "cpu", trusted: Sequence[str] = ()
) -> Classifier:
    path, on_cpu = Path(name_or_path).expanduser(), str(device) == "cpu"
    if name_or_path in SHIPPED and on_cpu:
        return CLASSIFIER.open(model_folder(name_or_path).with_suffix(".onnx"))
    if path.suffix.lower() == ".onnx" and not path.is_dir():
        if not on_cpu:
            raise EcgNoiseError(f"An ONNX file runs on the CPU alone; for {device}, give the model's folder.")
        return CLASSIFIER.open(path)
    folder = model_folder(name_or_path)
    with naming_missing_packages():
        from ecgnoise.models.trained import TrainedModel

        return TrainedModel(folder, device, trusted)
