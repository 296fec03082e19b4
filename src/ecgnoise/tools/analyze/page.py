"""One page for a recording: the day at a glance, and a strip for each finding. It needs no script or font."""

import math
from collections.abc import Iterator
from datetime import datetime
from html import escape
from pathlib import Path

import numpy as np

from ecgnoise import __version__
from ecgnoise.dsp.signals import runs_of
from ecgnoise.io.clock import has_date, shown_time
from ecgnoise.tools.analyze.episodes import AF, PAUSE, REVIEW
from ecgnoise.tools.analyze.findings import Findings

MOST_STRIPS = 200
"""Of each kind, the longest findings get one."""
_TITLES = {REVIEW: "To review", PAUSE: "Pause", AF: "Atrial fibrillation"}
_STRIP_S, _STRIP_COLUMNS, _STRIP_LEADS = 10, 1000, 2
_DAY_S = 86400
_TICKS_S = (2, 5, 10, 30, 60, 120, 300, 600, 1800, 3600, 7200, 14400, 21600, 43200, 86400, 172800, 604800)


def page(found: Findings) -> str:
    stream, start = found.stream, found.start
    began = (
        ""
        if not start
        else f", from {start:%Y-%m-%d %H:%M:%S}"
        if has_date(start)
        else f", from {start:%H:%M:%S}"
    )
    about = f"{_duration(stream.seconds)} of {', '.join(stream.leads)} at {stream.fs:g} Hz{began}."
    clock = "" if start else " The file gives no start, so times count from its first sample."
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escape(found.name)}</title><style>{Path(__file__).with_name("page.css").read_text()}</style></head>
<body><main><h1>{escape(found.name)}</h1>
<p>{escape(" ".join([about + clock, *stream.notes]))}</p>
<p class="warning">This is research software, not a medical device. A finding is no diagnosis,
and time that is not usable may hide anything.</p>
<dl>{"".join(f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in _figures(found))}</dl>
<p class="small">A dash means too little to trust. RMSSD, SDNN and pNN50 measure how the intervals
between normal beats vary; each is the median over five-minute windows.</p>
<h2>At a glance</h2>{_glance(found)}
<h2>Findings</h2>{"".join(_findings(found)) or "<p>There is none.</p>"}
<p class="small">Made by ecgnoise {__version__}. The tables lie beside this page.</p></main></body></html>
"""


def _figures(found: Findings) -> list[tuple[str, str]]:
    summary = found.summary

    def shown(value: float, unit: str, digits: int = 0) -> str:
        return "–" if math.isnan(value) else f"{value:,.{digits}f}{unit}"

    return [
        ("To review", shown(summary["to_review"], "")),
        ("Pauses", shown(summary["pauses"], "")),
        ("AF episodes", shown(summary["af_episodes"], "")),
        ("AF burden", shown(100 * found.af_burden, "%", 1)),
        ("Usable time", shown(math.floor(1000 * found.usable) / 10, "%", 1)),
        ("Heart rate", shown(summary["heart_rate"], " /min")),
        ("RMSSD", shown(summary["rmssd_ms"], " ms")),
        ("SDNN", shown(summary["sdnn_ms"], " ms")),
        ("pNN50", shown(summary["pnn50"], "%", 1)),
    ]


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes} min" if hours else f"{minutes} min"


def _glance(found: Findings) -> str:
    """Places are percentages, so that the chart fills any width and its text keeps its size."""
    seconds, beats = found.stream.seconds, found.beats.dropna(subset="rr_ms")
    # Up to 400 points, each of at least ten seconds.
    step_s = max(seconds / 400, 10)
    rates = 60_000 / beats.rr_ms.groupby(beats.time_s // step_s).agg(
        lambda own: own.mean() if len(own) > 2 else np.nan
    )
    windows = found.windows
    rows = [
        _curve(
            "Heart rate, per minute", np.minimum((rates.index + 0.5) * step_s / seconds, 1), rates.to_numpy()
        ),
        _curve("RMSSD, ms", (windows.start_s + windows.end_s) / 2 / seconds, windows.rmssd_ms.to_numpy()),
        _band("Not usable", "unusable", runs_of(~found.screening.usable_seconds) / seconds),
    ]
    for kind, title in _TITLES.items():
        spans = found.episodes.loc[found.episodes.kind == kind, ["start_s", "end_s"]].to_numpy(float)
        rows.append(_band(title, kind, spans / seconds))
    return f'<figure class="glance">{"".join(rows)}{_axis(found)}</figure>'


def _curve(title: str, places: np.ndarray, values: np.ndarray) -> str:
    known = np.isfinite(values)
    if not known.any():
        return f'<h3>{title}</h3><p class="small">There is too little to trust.</p>'
    low, high = 10 * math.floor(values[known].min() / 10), 10 * math.floor(values[known].max() / 10 + 1)
    points = zip(np.asarray(places)[known], (high - values[known]) / (high - low), strict=True)
    dots = "".join(f'<circle cx="{100 * x:.2f}%" cy="{100 * y:.1f}%" r="2"/>' for x, y in points)
    scale = f'<text x="-5" y="8">{high}</text><text x="-5" y="100%">{low}</text>'
    return f'<h3>{title}</h3><svg class="curve" role="img" aria-label="{title}">{dots}{scale}</svg>'


def _band(title: str, kind: str, spans: np.ndarray) -> str:
    """A finding is drawn at least a hair wide. Unusable time is not, as that would overstate it."""
    places = "".join(f"M{1000 * a:.2f} 0H{1000 * min(b, 1):.2f}V1H{1000 * a:.2f}z" for a, b in spans)
    return (
        f'<h3>{title}</h3><svg class="band {kind}" viewBox="0 0 1000 1" preserveAspectRatio="none" '
        f'role="img" aria-label="{title}: {len(spans)}"><path d="{places}"/></svg>'
    )


def _axis(found: Findings) -> str:
    seconds, start = found.stream.seconds, found.start
    step = next((one for one in _TICKS_S if seconds / one <= (6 if one >= 60 else 4)), round(seconds / 4))
    offset = (start.hour * 3600 + start.minute * 60 + start.second) % step if start else 0
    ticks = "".join(
        f'<line x1="{100 * at / seconds:.2f}%" x2="{100 * at / seconds:.2f}%" y2="5"/>'
        f'<text x="{100 * at / seconds:.2f}%" y="18">{_tick(start, at, step)}</text>'
        for at in range(-offset % step, int(seconds) + 1, step)
    )
    return f'<svg class="axis" aria-hidden="true">{ticks}</svg>'


def _tick(start: datetime | None, at: int, step: int) -> str:
    time = shown_time(start, at, day=step >= _DAY_S / 2)
    if step >= _DAY_S and start:
        return time.split()[0]
    return time if step < 60 else time.removesuffix(":00")


def _findings(found: Findings) -> Iterator[str]:
    """Yield what is most urgent first."""
    for kind, title in _TITLES.items():
        own = found.episodes[found.episodes.kind == kind]
        shown = own.loc[(own.end_s - own.start_s).nlargest(MOST_STRIPS).index].sort_values("start_s")
        for _, start_s, end_s, note in shown.itertuples(index=False):
            when = shown_time(found.start, start_s, day=found.stream.seconds > _DAY_S)
            heading = f"<b>{title}</b> at {when}, {_duration(end_s - start_s)}{f': {note}' if note else ''}"
            strip = _strip(found, start_s, end_s)
            yield f'<figure class="finding {kind}"><figcaption>{heading}</figcaption>{strip}</figure>'
        if len(own) > len(shown):
            yield f"<p>{title}: {len(own) - len(shown):,} shorter ones are in episodes.csv.</p>"


def _strip(found: Findings, start_s: float, end_s: float) -> str:
    """Draw the cleanest leads as recorded, from just before a finding, on one scale."""
    stream, length_s = found.stream, min(_STRIP_S, found.stream.seconds)
    first_s = min(max(start_s - max((length_s - end_s + start_s) / 2, 2), 0), stream.seconds - length_s)
    first = round(first_s * stream.fs)
    signal = np.asarray(stream.read(first, min(first + round(length_s * stream.fs), stream.samples)), float)
    noise = np.atleast_2d(found.screening.noise)[:, max(int(first_s) - _STRIP_S, 0) : int(first_s) + _STRIP_S]
    rows = sorted(np.argsort(noise.mean(axis=1), kind="stable")[:_STRIP_LEADS])
    known = [lead[np.isfinite(lead)] for lead in signal[rows]]
    # Never under 2 mV, so that a quiet line looks quiet.
    height_mv = max([2, *(math.ceil(np.ptp(lead)) for lead in known if len(lead))])
    left, right = (np.clip((at - first_s) / _STRIP_S, 0, 1) * _STRIP_COLUMNS for at in (start_s, end_s))
    parts = [f'<rect x="{left:.0f}" width="{right - left:.0f}" height="100%"/>']
    parts += [f'<path class="grid" d="M{x} 0v{100 * len(rows)}"/>' for x in range(0, _STRIP_COLUMNS + 1, 100)]
    for place, (row, own) in enumerate(zip(rows, known, strict=True)):
        middle = (own.max() + own.min()) / 2 if len(own) else 0
        parts.append(
            f'<path d="{_trace(100 * place + 50 - 96 * (signal[row] - middle) / height_mv, stream.fs)}"/>'
        )
    names = escape(" above ".join(stream.leads[row] for row in rows))
    size = f'viewBox="0 0 {_STRIP_COLUMNS} {100 * len(rows)}"'
    return (
        f'<div class="paper"><svg {size} role="img" aria-label="ECG">{"".join(parts)}</svg></div>'
        f'<p class="small">{names}. The lines are 1 s apart, and a lead has {height_mv} mV of height.</p>'
    )


def _trace(heights: np.ndarray, fs: float) -> str:
    """Keep the highest and the lowest sample of each column, so that no spike is lost. A gap stays open."""
    size = max(int(fs * _STRIP_S / _STRIP_COLUMNS * 2), 1)
    columns = np.nan_to_num(heights[: len(heights) // size * size]).reshape(-1, size)
    kept = np.unique(
        np.c_[columns.argmin(axis=1), columns.argmax(axis=1)] + size * np.arange(len(columns))[:, None]
    )
    parts = []
    for start, stop in runs_of(np.isfinite(heights[kept])):
        points = (f"{at / fs / _STRIP_S * _STRIP_COLUMNS:.1f} {heights[at]:.1f}" for at in kept[start:stop])
        parts.append("M" + " ".join(points))
    return "".join(parts)
