"""A classifier's graph behind the resampling from a device's rate."""

import json
from dataclasses import replace

from ecgnoise.dsp.resampling import rate_ratio, resampling_table
from ecgnoise.inference.card import CARD_KEY, ModelCard
from ecgnoise.inference.export import filters
from ecgnoise.inference.export.graph import Graph


def behind_resampling(content: bytes, card: ModelCard, fs: float) -> bytes:
    graph, (up, down) = Graph(["records", len(card.leads), "samples"]), rate_ratio(fs, card.fs)
    rows = graph.signals
    if up != down:
        indices = filters.scaled(rows.size(), up / down, up=True).count()
        rows = filters.resampled(rows, indices, down / up, resampling_table(up, down))
    return graph.finish(
        {"probabilities": (graph.call(content, rows), ["records", len(card.classes)])},
        {CARD_KEY: json.dumps(replace(card, fs=fs).stored())},
    )
