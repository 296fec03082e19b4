"""Any metric that a study's `metric` may name: its value, its estimate, and its title."""

from collections.abc import Sequence
from functools import lru_cache

from ecgnoise.analysis.bootstrap import Estimate, bootstrap
from ecgnoise.analysis.detection import Counts, rate_estimates
from ecgnoise.analysis.metrics import area_scores, class_rates, f1_name, score
from ecgnoise.analysis.predictions import Predictions
from ecgnoise.datasets.catalog import QUALITY_CLASSES

DEFAULT_METRIC = "f1_macro"
_DETECTION = {"sensitivity": "sensitivity", "specificity": "specificity", "ppv": "PPV", "npv": "NPV"}
_OF_A_CLASS = {"auroc": "AUROC", "auprc": "AUPRC", "sensitivity": "sensitivity", "specificity": "specificity"}


def metric_titles(classes: Sequence[str], multilabel: bool = False) -> dict[str, str]:
    """Return each metric that these classes have, with its name in a sentence. Higher is better in all."""
    return _titles(tuple(classes), multilabel)


@lru_cache(maxsize=8)
def _titles(classes: tuple[str, ...], multilabel: bool) -> dict[str, str]:
    return {
        "f1_macro": "macro F1",
        "accuracy": "exact match" if multilabel else "accuracy",
        "auroc": "AUROC",
        "auprc": "AUPRC",
        **(_DETECTION if classes == QUALITY_CLASSES else {}),
        **{f1_name(name): f"F1 of {name}" for name in classes},
        **{f"{key}_{name}": f"{title} of {name}" for key, title in _OF_A_CLASS.items() for name in classes},
    }


def metric_value(predictions: Predictions, metric: str) -> float:
    if metric in _DETECTION:
        return Counts.of(predictions).rates()[metric]
    if metric.startswith(("auprc", "auroc_")):
        return area_scores(predictions)[metric]
    return (class_rates if metric.startswith(tuple(_DETECTION)) else score)(predictions)[metric]


def metric_estimate(predictions: Predictions, metric: str) -> Estimate:
    return (rate_estimates if metric in _DETECTION else bootstrap)(predictions)[metric]
