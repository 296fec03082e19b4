"""Predictions built by hand."""

import numpy as np

from ecgnoise.analysis.predictions import Predictions


def predictions(truth, probabilities, *, classes=None, patients=None, ids=None, multilabel=False):
    """`truth` is class numbers, or records × classes."""
    probabilities = np.asarray(probabilities, dtype=float)
    records, width = probabilities.shape
    truth = np.asarray(truth)
    ids = tuple(ids or (f"r{index}" for index in range(records)))
    return Predictions(
        classes=tuple(classes or (f"c{index}" for index in range(width))),
        ids=ids,
        patients=ids if patients is None else tuple(map(str, patients)),
        truth=truth.astype(bool) if truth.ndim == 2 else np.eye(width, dtype=bool)[truth],
        probabilities=probabilities,
        snr_db=np.full(records, np.nan),
        multilabel=multilabel,
    )


def decided(truth, decisions, width=3, **details):
    return predictions(truth, np.eye(width)[np.asarray(decisions)], **details)
